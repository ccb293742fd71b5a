/*
 * The registry's error codes, but for `outcome_unknown`, tell a caller that nothing happened. That is
 * untrue of an action that has run, so such an error leaves it as the `cause` of `action_failed`.
 */
import { codeOf, messageOf, quote } from '../../base/errors'
import { unwrap } from './actions'
import type { ActionDefinition, Message, Seneca } from './types'

/** What a message that reached no action fails with. An action's own `closed` or `full` misleads nobody. */
const UNDELIVERED = new Set([
  'unavailable',
  'invalid_argument',
  'denied',
  'too_large',
  'unsupported',
])

/** Seneca's own codes for a message that ran no action. */
const SENECAS_REFUSALS = new Set<unknown>(['act_not_found', 'act_invalid_msg'])

/** Such errors, once they have answered the message that they are about. */
const refusals = new WeakSet<Error>()
const relays = new WeakSet<object>()

/** Marks an action that only takes a message elsewhere, so that its errors are about that message. */
export function asRelay<Func extends object>(func: Func): Func {
  relays.add(func)
  return func
}

/** The error to give for an action that ran. */
export function afterRunning(error: unknown, pattern: string): unknown {
  const cause = unwrap(error)
  const code = codeOf(cause)
  if (!code || code === 'outcome_unknown') return error
  return cause.name === 'RegistryError' || UNDELIVERED.has(code)
    ? actionFailed(cause, pattern)
    : error
}

function actionFailed(cause: Error, pattern: string): Error {
  // Every transport sends an error as JSON, which leaves out what is not enumerable.
  Reflect.defineProperty(cause, 'message', { value: messageOf(cause), enumerable: true })
  const message = `The action ${quote(pattern)} ran and failed, so it may have done part of its work. Inside it: ${messageOf(cause)}`
  return Object.assign(new Error(message), { code: 'action_failed', cause })
}

/** Puts every action of an instance under that rule, whichever way its messages come. */
export function guardErrors(root: Seneca): void {
  root.order.outward.add({
    name: 'registry_action_error',
    before: 'outward_act_error',
    exec({ ctx: { actdef }, data }) {
      // A fatal error is one of a plugin's start, and has no caller who could try again.
      if (!data.meta.error || data.meta.fatal) return
      const cause = unwrap(data.res)
      const isNestedRefusal = refusals.has(cause)
      // A prior's refusal is about the very message that the action around it got.
      const { code } = cause as { code?: unknown }
      if (SENECAS_REFUSALS.has(code) && !data.meta.prior) refusals.add(cause)
      if (!actdef || keepsCodes(actdef)) return
      const { pattern } = actdef
      const error = isNestedRefusal ? actionFailed(cause, pattern) : afterRunning(data.res, pattern)
      if (error !== data.res) data.res = data.err = error
    },
  })
}

function keepsCodes({ func, client, msgcanon = {} }: ActionDefinition): boolean {
  return client === true || relays.has(func) || hasOwnCodes(msgcanon)
}

/** The registry's commands say truly what happened, and so does a `listen` that is refused. */
export function hasOwnCodes({ role }: Message): boolean {
  return role === 'registry' || role === 'transport'
}
