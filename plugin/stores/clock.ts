import type { Awaitable } from '../base/awaitable'

/** A store's time, in milliseconds since 1970. It alone judges expiry. */
export interface Clock {
  /** True where it is this machine's wall clock, and so is stepped with it. */
  readonly isLocal: boolean
  /** The best guess. */
  now(): number
  /** A time that the store has surely reached, for what harms others if it is done early. */
  earliest(): number
  /** Resolves once `now` can be relied on, to within `tolerance` ms if given. Mostly that is at once. */
  ready(deadline: number, tolerance?: number): Awaitable<void>
}

/** For a store in this process, or one that cannot tell its time. */
export const OWN_CLOCK: Clock = {
  isLocal: true,
  now: () => Date.now(),
  earliest: () => Date.now(),
  ready: () => undefined,
}

export function clockOf(store: { readonly clock?: Clock } | undefined): Clock {
  return store?.clock ?? OWN_CLOCK
}
