import { backgroundTimer, backoff, type Timer } from '../base/time'
import type { CommandName, Commands } from '../commands/types'
import type { Tree } from '../tree/tree'

/** A request that is lost leaves time for three more before a lock's holder must give up. */
const TRIES_PER_TTL = 8
const SHORTEST_PATIENCE_MS = 500
const LONGEST_RETRY_MS = 1000

/** With `patience`, the call is a renewal: it has that deadline if it is sooner than the client's, and no span. */
export function callWithin<Name extends CommandName>(
  tree: Tree,
  patience: number | undefined,
  name: Name,
  args: Commands[Name]['args'],
): Promise<Commands[Name]['reply']> {
  return tree.call(name, { ...args, $timeout: patience, $renewal: patience !== undefined })
}

/** Repeats a renewal well within its ttl, and sooner after a failure. It keeps no process alive. */
export class Heartbeat {
  readonly #interval: number
  readonly #leastPatience: number
  #patience: number
  #timer: Timer | undefined
  #beating: Promise<void> | undefined
  #failures = 0
  #stopped = false
  #renewedAt = 0

  constructor(
    ttl: number,
    interval: number,
    /** `patience` is the deadline for each of its calls. */
    private readonly renew: (patience: number) => Promise<unknown>,
    /** Hears once of each run of failures. One alone, which the next try mends, is none. */
    private readonly onTrouble?: (error: unknown) => void,
  ) {
    this.#interval = interval
    this.#patience = this.#leastPatience = Math.max(SHORTEST_PATIENCE_MS, ttl / TRIES_PER_TTL)
  }

  /** Whether this beat is far behind its time, as when the process was paused. */
  get isLate(): boolean {
    return performance.now() - this.#renewedAt > 1.5 * this.#interval
  }

  /** `writtenAt` is when the first write was sent, by `performance.now()`. */
  start(writtenAt: number): void {
    this.#renewedAt = writtenAt
    this.#schedule(writtenAt + this.#interval - performance.now())
  }

  /** Resolves when no renewal is under way. */
  async stop(): Promise<void> {
    this.#stopped = true
    clearTimeout(this.#timer)
    await this.#beating
  }

  #schedule(ms: number): void {
    if (this.#stopped) return
    this.#timer = backgroundTimer(() => void (this.#beating = this.#beat()), Math.max(0, ms))
  }

  async #beat(): Promise<void> {
    const sentAt = performance.now()
    try {
      await this.renew(Math.ceil(this.#patience))
      // A store that is only slow gets the time that it needs.
      this.#patience = Math.max(this.#leastPatience, 2 * (performance.now() - sentAt))
      this.#failures = 0
      this.start(sentAt)
    } catch (error) {
      this.#patience = Math.max(this.#patience, 1.5 * (performance.now() - sentAt))
      if (this.#failures === 1 && !this.#stopped) this.onTrouble?.(error)
      this.#schedule(backoff(this.#failures++, 50, Math.min(this.#interval, LONGEST_RETRY_MS)))
    }
  }
}
