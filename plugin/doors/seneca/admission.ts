/* Which actions a message from the network may reach. Seneca picks by every field, whatever the pin. */

import { invalidArgument } from '../../base/errors'
import { isRecord } from '../../base/values'
import { isSenecasOwn, type Pin, scalarText } from './pins'
import type { ActionDefinition, Message, Seneca } from './types'

/** The fields that name a kind of entity. */
export const CANON = ['zone', 'base', 'name']

/** By custom, these fields say which plugin or service a pattern belongs to. */
const FAMILIES = ['role', 'sys', 'aim']

/** Whether the right to publish on `<role>.<cmd>` is a right to a pattern. `sys:entity,cmd:x` is not. */
export function followsFromSubject(pattern: Message): boolean {
  if (pattern.role !== undefined) return true
  if (pattern.cmd === undefined) return Object.keys(pattern).length === 0
  return FAMILIES.every((name) => pattern[name] === undefined)
}

/**
 * An action may be more general than a pin, but must not be one that has nothing to do with it. The
 * empty pin is that of a listener with none. No wildcard covers the registry.
 */
export function isCovered(
  root: Seneca,
  action: Message,
  { fields }: Pin,
  message: Message,
): boolean {
  const isShared = (name: string): boolean => action[name] !== undefined && name in fields
  if (Object.keys(fields).length === 0) return true
  if (isForRegistry(action, message)) return fields.role === 'registry'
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

/** The instance's own action for a message, and not what discovery puts in its place. */
export function localAction(root: Seneca, message: Message): ActionDefinition | undefined {
  const found = root.find(message)
  return (found?.hides === undefined ? found : found.hides) ?? undefined
}

/** Whether no pin opens the action with this pattern to this message. For no action, the pattern is empty. */
export function isClosed(root: Seneca, pattern: Message, message: Message): boolean {
  if (isInternal(root, pattern)) return true
  // To Seneca `['wipe']` is `wipe`, but not to a pin or to the permission for a subject.
  if (pattern.cmd !== undefined && scalarText(message.cmd) === undefined) return true
  if (pattern.role !== undefined) return scalarText(message.role) === undefined
  // A general action may pass a message on, to an instance where it is one of Seneca's own.
  return isSenecasOwn({ role: textOf(message.role), sys: textOf(message.sys) })
}

/** A general action may pass the message on, and subscribers go by the message alone. */
export function isForRegistry(action: Message, message: Message): boolean {
  return action.role === 'registry' || textOf(message.role) === 'registry'
}

/** Which pins of other providers a message may be passed on to. */
export type Forwarding = (pin: Message) => boolean

/** For a listener with `forward`. A message that a caller routed here has had its other copies. */
export function allowForwarding(
  root: Seneca,
  message: Message,
  mayReach: Forwarding,
  isRouted: boolean,
): void {
  const hides = root.find(message)?.hides
  // A function, which no sender can put into JSON.
  if (hides !== undefined && !(isRouted && hides?.pattern)) message.forward$ = mayReach
}

/** A store goes by the entity, but a pin by the message. */
export function checkEntities(message: Message): void {
  if (message.sys !== 'entity' && message.role !== 'entity') return
  for (const entity of [message.ent, message.qent]) {
    if (!isRecord(entity) || typeof entity.canon$ !== 'function') continue
    const canon = (entity as { canon$(options: object): Message }).canon$({ object: true })
    if (CANON.some((name) => (canon[name] ?? undefined) !== (message[name] ?? undefined)))
      throw invalidArgument("The entity must have the message's zone, base and name.")
  }
}

export function isInternal(root: Seneca, pattern: Message): boolean {
  if (isSenecasOwn(pattern) || pattern.sys === 'registry') return true
  // Seneca runs this action to start the plugin of that name.
  const { init } = pattern
  return init !== undefined && Object.values(root.list_plugins()).some(({ name }) => name === init)
}

function textOf(value: unknown): string | undefined {
  return Array.isArray(value) ? String(value) : scalarText(value)
}
