import { ignore } from '../base/awaitable'
import { quote, RegistryError } from '../base/errors'
import { backgroundTimer, type Timer } from '../base/time'
import type { Claim } from './claim'
import { Heartbeat } from './heartbeat'
import type { Stopwatch } from './stopwatch'

/** The holder gives up this early, to allow for clocks that differ and timers that run late. */
const TRUSTED_PART_OF_TTL = 0.8
const RENEWALS_PER_TTL = 3

/** For how many more milliseconds a write that was sent when this began surely holds the key. */
export function timeLeft(sinceSent: Stopwatch, ttl: number): number {
  return ttl * TRUSTED_PART_OF_TTL - sinceSent.elapsed
}

/** Keeps a claim that has its key, and aborts before the key can expire. */
export class Holding {
  readonly #controller = new AbortController()
  readonly #heartbeat: Heartbeat
  #sinceRenewal: Stopwatch
  #timer: Timer | undefined
  #releasing: Promise<void> | undefined

  constructor(
    private readonly claim: Claim,
    readonly token: number,
    sinceSent: Stopwatch,
  ) {
    this.#sinceRenewal = sinceSent
    this.#heartbeat = new Heartbeat(claim.ttl, claim.ttl / RENEWALS_PER_TTL, (patience) =>
      this.#renew(patience),
    )
    this.#heartbeat.start(sinceSent.startedAt)
    this.#watchClock()
  }

  /** Looks at the clock, because after a pause the holder's code may run before any timer. */
  get signal(): AbortSignal {
    if (this.timeLeft <= 0) this.#lose('was not renewed in time')
    return this.#controller.signal
  }

  get timeLeft(): number {
    return timeLeft(this.#sinceRenewal, this.claim.ttl)
  }

  /** Never rejects: a key that cannot be removed expires. */
  release(): Promise<void> {
    if (!this.#releasing) {
      clearTimeout(this.#timer)
      this.#releasing = this.#heartbeat.stop().then(() => this.claim.drop().catch(ignore))
      const message = `The lock ${quote(this.claim.key)} was released.`
      this.#controller.abort(new RegistryError('closed', message))
    }
    return this.#releasing
  }

  async #renew(patience: number): Promise<void> {
    if (this.signal.aborted) return
    const sinceSent = this.claim.stopwatch()
    if (!(await this.claim.extend(patience)))
      return this.#lose('was removed or replaced in the store')
    if (!this.signal.aborted) this.#sinceRenewal = sinceSent
  }

  #watchClock(): void {
    if (this.signal.aborted) return
    this.#timer = backgroundTimer(() => this.#watchClock(), Math.max(1, this.timeLeft))
  }

  #lose(how: string): void {
    if (this.#controller.signal.aborted) return
    const message = `The lock ${quote(this.claim.key)} ${how}. Stop the work that it guards.`
    this.#controller.abort(new RegistryError('unavailable', message))
    void this.release()
  }
}
