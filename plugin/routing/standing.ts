const FIRST_PAUSE_MS = 1000
/** At this pace, a provider that stays bad fails 6 calls a minute. */
const LONGEST_PAUSE_MS = 10_000
/** One that fails again within this time goes on from its last pause, or flapping would cost many calls. */
const FORGIVEN_MS = 30_000

/** What one caller has seen of one provider. Times are by `performance.now()`. */
export class Standing {
  inFlight = 0
  /** Since when calls have been waiting on it with no answer to any. */
  #quietSince = 0
  #ejectedAt = -Infinity
  #pause = 0
  #isEjected = false

  constructor(private readonly onIdle: () => void) {}

  /** An ejected provider is sound again for one call at a time, once its pause is over. */
  isSound(now: number): boolean {
    return !this.#isEjected || (this.inFlight === 0 && now >= this.#ejectedAt + this.#pause)
  }

  /** How long it has left its calls waiting. */
  quietFor(now: number): number {
    return this.inFlight === 0 ? 0 : now - this.#quietSince
  }

  begin(now: number): void {
    if (this.inFlight++ === 0) this.#quietSince = now
  }

  /** `hasAnswered` is undefined where the call says nothing of the provider. */
  end(beganAt: number, now: number, hasAnswered: boolean | undefined): void {
    if (hasAnswered) this.#quietSince = now
    // A call from before the last ejection is old news.
    if (hasAnswered !== undefined && beganAt >= this.#ejectedAt) {
      this.#isEjected = !hasAnswered
      if (!hasAnswered) this.#eject(beganAt, now)
    }
    if (--this.inFlight === 0) this.onIdle()
  }

  #eject(beganAt: number, now: number): void {
    const isRelapse = beganAt < this.#ejectedAt + this.#pause + FORGIVEN_MS
    this.#pause = isRelapse ? Math.min(2 * this.#pause, LONGEST_PAUSE_MS) : FIRST_PAUSE_MS
    this.#ejectedAt = now
  }
}
