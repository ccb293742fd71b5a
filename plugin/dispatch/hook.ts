import type { Awaitable } from '../base/awaitable'
import type { Given } from '../commands/arguments'
import type { Call, Command, Footprint } from '../commands/command'
import { trace } from '../runtime/trace'
import { contextIn, TRACE, type TraceEvent } from '../runtime/trace-event'
import type { NamespaceView } from './namespace'

/** Where a call came from, as its door tells it. A door may add more, for its own hooks. */
export interface Origin {
  readonly door: string
  /** Its request's headers, for the trace context in them. */
  readonly headers?: object
  /** A door adds a function here for each open watch, to hear when the caller's rights change. */
  readonly caller?: { readonly onChange: Set<() => void> }
}

/** A call as a hook sees it: before its arguments are checked, so that it sees refusals too. */
export interface Attempt {
  readonly name: string
  readonly command: Command
  /** None for a call that this process makes for itself. */
  readonly origin: Origin | undefined
  /** Its arguments, not yet checked. */
  readonly given?: unknown
  /** Checks the arguments, once, and throws if they are bad. The command then tells their keys. */
  checked(): Call
  /** What decodes the values among the checked arguments, where this instance has a codec. */
  readonly view?: NamespaceView
}

/** Runs around every call. `next` runs the call, and answers or throws at once where it can. */
export type Hook = (attempt: Attempt, next: () => Awaitable<unknown>) => Awaitable<unknown>

export function compose(outer: Hook, inner: Hook): Hook {
  return (attempt, next) => outer(attempt, () => inner(attempt, next))
}

/** Undefined for bad arguments. The call then fails with the same error, and is counted. */
export function callIn(attempt: Attempt): Call | undefined {
  try {
    return attempt.checked()
  } catch {
    return undefined
  }
}

/** The outermost hook, while the tracing channel has a subscriber. */
export const traceCall: Hook = (attempt, next) => {
  const { name, command, origin } = attempt
  const given = attempt.given as Given | null | undefined
  const call = callIn(attempt)
  const event: TraceEvent = {
    kind: 'call',
    name,
    key: call && onlyKeyOf(command.keys.touches(call.args)),
    door: origin?.door,
    isRenewal: command.isUrgent ?? (!origin && given?.$renewal === true ? true : undefined),
    incoming: contextIn(given?.[TRACE] ?? origin?.headers),
  }
  return trace(event, () => {
    if (call) call.trace = event.outgoing
    return next()
  })
}

function onlyKeyOf(touched: Footprint): string | undefined {
  if (typeof touched === 'string') return touched
  const { keys, branches } = touched
  return keys.length + branches.length === 1 ? (keys[0] ?? branches[0]) : undefined
}
