import type { Awaitable } from '../base/awaitable'
import type { Call, Command } from '../commands/command'

/** Where a call came from, as its door tells it. A door may add more, for its own hooks. */
export interface Origin {
  readonly door: string
}

/** A call as a hook sees it: before its arguments are checked, so that it sees refusals too. */
export interface Attempt {
  readonly name: string
  readonly command: Command
  /** None for a call that this process makes for itself. */
  readonly origin: Origin | undefined
  /** Checks the arguments, once, and throws if they are bad. The command then tells their keys. */
  checked(): Call
}

/** Runs around every call. `next` runs the call, and answers or throws at once where it can. */
export type Hook = (attempt: Attempt, next: () => Awaitable<unknown>) => Awaitable<unknown>

export function compose(outer: Hook, inner: Hook): Hook {
  return (attempt, next) => outer(attempt, () => inner(attempt, next))
}
