/* Which actions a message from NATS may reach. Seneca picks by every field, the body's too. */

import { randomUUID } from 'node:crypto'
import type { NatsSettings } from '../../../backends/nats/options'
import { isSenecasOwn, type Pin, scalarText } from '../pins'
import type { ActionDefinition, Message, Seneca } from '../types'
import { CANON } from './entities'

/** By custom, these fields say which plugin or service a pattern belongs to. */
const FAMILIES = ['role', 'sys', 'aim']

/** For each instance, where its NATS clients send to, by the id of each client. */
const clients = new WeakMap<Seneca, Map<unknown, string>>()

export function noteClient(root: Seneca, id: unknown, settings: NatsSettings): void {
  clients.set(root, (clients.get(root) ?? new Map<unknown, string>()).set(id, placeOf(settings)))
}

const serials = new WeakMap<object, string>()

function serialOf(login: object): string {
  if (!serials.has(login)) serials.set(login, randomUUID())
  return serials.get(login) as string
}

/** Another login may be another account, and a relay between two is no loop. */
function placeOf({
  servers,
  subject,
  user,
  token,
  credsFile,
  authenticator,
}: NatsSettings): string {
  const logins = [user, token, credsFile, authenticator].map((each) =>
    typeof each === 'function' ? serialOf(each) : each,
  )
  return JSON.stringify([servers, subject, logins])
}

/** Whether the right to publish on `<role>.<cmd>` is a right to a pattern. `sys:entity,cmd:x` is not. */
export function followsFromSubject(pattern: Message): boolean {
  if (pattern.role !== undefined) return true
  if (pattern.cmd === undefined) return Object.keys(pattern).length === 0
  return FAMILIES.every((name) => pattern[name] === undefined)
}

/** An action may be more general than a pin, but must not be one that has nothing to do with it. */
export function isCovered(
  root: Seneca,
  action: Message,
  { fields }: Pin,
  message: Message,
): boolean {
  const isShared = (name: string): boolean => action[name] !== undefined && name in fields
  // It gives the store itself, with every base in it.
  if (action.sys === 'entity' && action.cmd === 'native') return fields.cmd === 'native'
  if (FAMILIES.some(isShared) || Object.keys(fields).every(isShared)) return true
  const family = FAMILIES.find((name) => name in fields)
  if (action.sys !== undefined)
    return !family && action.sys === 'entity' && CANON.some((name) => name in fields)
  if (action.role !== undefined || action.aim !== undefined) return !family
  const names = Object.keys(action)
  if (names.length === 0 || action.cmd !== undefined || names.some(isShared)) return true
  // Such as `admin:wipe`. Beside the pin's own actions, it is the instance's private one.
  if (message.cmd !== undefined) return false
  return !family || root.list({ [family]: fields[family] }).length === 0
}

/** The pattern of the action that Seneca would run, unless that is closed to this listener. */
export function reachable(
  root: Seneca,
  message: Message,
  settings: NatsSettings,
): Message | undefined {
  const found = root.find(message)
  const action = found?.hides === undefined ? found : found.hides
  const pattern = action?.msgcanon ?? {}
  if (!action || isInternal(root, pattern) || sendsBack(root, action, settings)) return undefined
  // To Seneca `['wipe']` is `wipe`, but not to the subject's permission.
  if (pattern.cmd !== undefined && scalarText(message.cmd) === undefined) return undefined
  if (pattern.role !== undefined)
    return scalarText(message.role) === undefined ? undefined : pattern
  // A general action may pass a message on, to an instance where it is one of Seneca's own.
  if (isSenecasOwn({ role: textOf(message.role), sys: textOf(message.sys) })) return undefined
  return pattern
}

function isInternal(root: Seneca, pattern: Message): boolean {
  if (isSenecasOwn(pattern) || pattern.sys === 'registry') return true
  // Seneca runs this action to start the plugin of that name.
  const { init } = pattern
  return init !== undefined && Object.values(root.list_plugins()).some(({ name }) => name === init)
}

/** The action of a NATS client would put the message back where it came from. */
function sendsBack(root: Seneca, { func }: ActionDefinition, settings: NatsSettings): boolean {
  const ofClient = func.id === undefined ? undefined : clients.get(root)?.get(func.id)
  return ofClient !== undefined && ofClient === placeOf(settings)
}

function textOf(value: unknown): string | undefined {
  return Array.isArray(value) ? String(value) : scalarText(value)
}
