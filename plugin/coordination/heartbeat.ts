import { backgroundTimer, backoff, type Timer } from '../base/time'

/** Two beats in a row may be lost before the ttl runs out. */
const BEATS_PER_TTL = 3
const LONGEST_RETRY_MS = 1000

/** Repeats a renewal well within its ttl, and sooner after a failure. It keeps no process alive. */
export class Heartbeat {
  readonly #interval: number
  #timer: Timer | undefined
  #beating: Promise<void> | undefined
  #failures = 0
  #stopped = false

  constructor(
    ttl: number,
    private readonly renew: () => Promise<unknown>,
    /** Hears of the first failure after each success. */
    private readonly onTrouble?: (error: unknown) => void,
  ) {
    this.#interval = ttl / BEATS_PER_TTL
  }

  /** `writtenAt` is when the first write was sent, by `performance.now()`. */
  start(writtenAt: number): void {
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
      await this.renew()
      this.#failures = 0
      this.start(sentAt)
    } catch (error) {
      if (this.#failures === 0 && !this.#stopped) this.onTrouble?.(error)
      this.#schedule(backoff(this.#failures++, 50, Math.min(this.#interval, LONGEST_RETRY_MS)))
    }
  }
}
