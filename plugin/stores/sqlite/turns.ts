import type { Awaitable } from '../../base/awaitable'

const LONGEST_TURN_MS = 10

/**
 * Reads are synchronous, so a loop that awaits one after another would never let the event loop
 * turn. Heartbeats would stop, and `libsql` frees the memory of its queries only between turns.
 */
export class Turns {
  #firstReadAt: number | undefined

  /** Reads at once, or in the next turn where this one has gone on for long. */
  take<T>(read: () => Awaitable<T>): Awaitable<T> {
    const now = performance.now()
    if (this.#firstReadAt === undefined) {
      this.#firstReadAt = now
      setImmediate(() => (this.#firstReadAt = undefined))
    }
    if (now - this.#firstReadAt < LONGEST_TURN_MS) return read()
    return new Promise((resolve) => setImmediate(resolve)).then(read)
  }
}
