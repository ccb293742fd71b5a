/* Which actions a message from NATS may reach. Seneca picks by every field, the body's too. */

import { isSenecasOwn, type Pin, scalarText } from '../pins'
import type { ActionDefinition, Message, Seneca } from '../types'

/** By custom, these fields say which plugin or service a pattern belongs to. */
const FAMILIES = ['role', 'sys', 'aim']

/** For each instance, the servers of its NATS clients, by the id of each client. */
const clients = new WeakMap<Seneca, Map<unknown, string[]>>()

export function noteClient(root: Seneca, id: unknown, servers: string[]): void {
  clients.set(root, (clients.get(root) ?? new Map<unknown, string[]>()).set(id, servers))
}

/** Whether the right to publish on `<role>.<cmd>` is a right to a pattern. `sys:entity,cmd:x` is not. */
export function followsFromSubject(pattern: Message): boolean {
  if (pattern.role !== undefined) return true
  if (pattern.cmd === undefined) return Object.keys(pattern).length === 0
  return FAMILIES.every((name) => pattern[name] === undefined)
}

/** An action may be more general than a pin, but not of another family. */
export function isCovered(action: Message, { fields }: Pin): boolean {
  let hasFamily = false
  for (const name of FAMILIES) {
    if (action[name] === undefined) continue
    if (fields[name] !== undefined) return true
    hasFamily = true
  }
  return !hasFamily || Object.keys(fields).every((name) => action[name] !== undefined)
}

/** The pattern of the action that Seneca would run, unless that is closed to a listener on `servers`. */
export function reachable(root: Seneca, message: Message, servers: string[]): Message | undefined {
  const action = root.find(message)
  const pattern = action?.msgcanon ?? {}
  if (!action || isInternal(root, pattern) || sendsBack(root, action, servers)) return undefined
  // To Seneca `['wipe']` is `wipe`, but not to the subject's permission.
  if (pattern.cmd !== undefined && scalarText(message.cmd) === undefined) return undefined
  if (pattern.role !== undefined)
    return scalarText(message.role) === undefined ? undefined : pattern
  // A general action may pass a message on, to an instance where it is one of Seneca's own.
  if (isSenecasOwn({ role: textOf(message.role), sys: textOf(message.sys) })) return undefined
  // Discovery's catch-all is no action.
  return Object.keys(pattern).length > 0 || root.has({}) ? pattern : undefined
}

function isInternal(root: Seneca, pattern: Message): boolean {
  if (isSenecasOwn(pattern) || pattern.sys === 'registry') return true
  // Seneca runs this action to start the plugin of that name.
  const { init } = pattern
  return init !== undefined && Object.values(root.list_plugins()).some(({ name }) => name === init)
}

/** The action of a NATS client would put the message back where it came from. */
function sendsBack(root: Seneca, { func }: ActionDefinition, servers: string[]): boolean {
  const ofClient = func.id === undefined ? undefined : clients.get(root)?.get(func.id)
  return ofClient?.some((server) => servers.includes(server)) ?? false
}

function textOf(value: unknown): string | undefined {
  return Array.isArray(value) ? String(value) : scalarText(value)
}
