import { ignore } from '../base/awaitable'
import { quote, RegistryError } from '../base/errors'
import { backgroundTimer, type Timer } from '../base/time'
import type { Claim } from './claim'
import { Heartbeat } from './heartbeat'

/** The holder gives up this early, to allow for clocks that differ and timers that run late. */
const TRUSTED_PART_OF_TTL = 0.8

/** A time by both clocks: one can be set back, and the other stands still while a machine sleeps. */
export interface Moment {
  wall: number
  steady: number
}

export function now(): Moment {
  return { wall: Date.now(), steady: performance.now() }
}

/** For how many more milliseconds a write that was sent at that moment surely holds the key. */
export function timeLeft(sentAt: Moment, ttl: number): number {
  const { wall, steady } = now()
  return ttl * TRUSTED_PART_OF_TTL - Math.max(wall - sentAt.wall, steady - sentAt.steady)
}

/** Keeps a claim that has its key, and aborts before the key can expire. */
export class Lease {
  readonly #controller = new AbortController()
  readonly #heartbeat: Heartbeat
  #renewedAt: Moment
  #timer: Timer | undefined
  #releasing: Promise<void> | undefined

  constructor(
    private readonly claim: Claim,
    readonly token: number,
    sentAt: Moment,
  ) {
    this.#renewedAt = sentAt
    this.#heartbeat = new Heartbeat(claim.ttl, () => this.#renew())
    this.#heartbeat.start(sentAt.steady)
    this.#watchClock()
  }

  /** Looks at the clock, because after a pause the holder's code may run before any timer. */
  get signal(): AbortSignal {
    if (timeLeft(this.#renewedAt, this.claim.ttl) <= 0) this.#lose('was not renewed in time')
    return this.#controller.signal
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

  async #renew(): Promise<void> {
    if (this.signal.aborted) return
    const sentAt = now()
    if (!(await this.claim.extend())) return this.#lose('was removed or replaced in the store')
    if (!this.signal.aborted) this.#renewedAt = sentAt
  }

  #watchClock(): void {
    if (this.signal.aborted) return
    const left = timeLeft(this.#renewedAt, this.claim.ttl)
    this.#timer = backgroundTimer(() => this.#watchClock(), Math.max(1, left))
  }

  #lose(how: string): void {
    if (this.#controller.signal.aborted) return
    const message = `The lock ${quote(this.claim.key)} ${how}. Stop the work that it guards.`
    this.#controller.abort(new RegistryError('unavailable', message))
    void this.release()
  }
}
