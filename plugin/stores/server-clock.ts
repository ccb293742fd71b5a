import { type Awaitable } from '../base/awaitable'
import { unanswered } from '../base/errors'
import { byDeadline, sleep, steadyNow } from '../base/time'
import type { Clock } from './clock'

/** How fast two sound clocks may drift apart. */
const DRIFT = 1e-4
/** Both clocks are read in whole milliseconds. */
const ROUNDING_MS = 2
/** A process whose own clock is wrong asks until it knows the server's this well. */
const PRECISE_MS = 100
const ASK_EVERY_MS = 40
/** Long enough to see a clock that tells only seconds move on. */
const LONGEST_ASKING_MS = 1200
const SAMPLE_LASTS_MS = 60_000
/** Beyond this, the wall clock was stepped, or the machine slept and the steady one stood still. */
const JUMP_MS = 250

/**
 * A server's clock, known from the times in its answers. Each narrows the range in which its lead
 * over the steady clock lies. While this process's wall clock is in that range, it is the best guess.
 */
export class ServerClock implements Clock {
  readonly isLocal = false
  #least = -Infinity
  #most = Infinity
  /** The wall clock's lead when that last agreed with the server, which outlasts a step. */
  #agreed: number | undefined
  #sampledAt = -Infinity
  #wallLead = 0
  #refinedAt = -Infinity
  #asking: Promise<unknown> | undefined

  constructor(
    private readonly server: string,
    /** The server's times are rounded down to this many milliseconds. */
    private readonly resolution: number,
    /** Makes a request, whose answer must reach `sample`. */
    private readonly ask: (deadline: number) => Promise<unknown>,
    private readonly timeout: number,
  ) {}

  /** Takes the time in an answer that has just come. `sentAt` is by the steady clock. */
  sample(time: number, sentAt: number): void {
    const at = steadyNow()
    const [least, most] = [time - at, time + this.resolution - sentAt]
    const drift = (at - this.#sampledAt) * DRIFT
    this.#least = Math.max(least, this.#least - drift)
    this.#most = Math.min(most, this.#most + drift)
    if (this.#least > this.#most + ROUNDING_MS) {
      // The server's clock was stepped, or this is another server.
      ;[this.#least, this.#most, this.#refinedAt] = [least, most, -Infinity]
    }
    this.#sampledAt = at
    this.#wallLead = Date.now() - at
    this.#agreed = [this.#wallLead, this.#agreed].find((lead) => this.#allows(lead))
  }

  now(): number {
    const [wall, at] = [Date.now(), steadyNow()]
    return this.#allows(wall - at) ? wall : Math.floor(at + (this.#agreed ?? this.#least))
  }

  earliest(): number {
    return Math.floor(steadyNow() + this.#least)
  }

  ready(deadline: number, tolerance = Infinity): Awaitable<void> {
    if (this.#isFresh && this.#isWithin(tolerance)) return
    const late = (): Error => unanswered(`${this.server} did not answer in time`, false)
    return byDeadline(this.#learn(tolerance), deadline, late)
  }

  #allows(lead: number | undefined): boolean {
    return (
      lead !== undefined && lead >= this.#least - ROUNDING_MS && lead <= this.#most + ROUNDING_MS
    )
  }

  get #isFresh(): boolean {
    const at = steadyNow()
    const jumped = Math.abs(Date.now() - at - this.#wallLead) > JUMP_MS
    return at - this.#sampledAt < SAMPLE_LASTS_MS && !jumped
  }

  #isWithin(tolerance: number): boolean {
    const [agreed, least, most] = [this.#agreed, this.#least, this.#most]
    if (most - least <= PRECISE_MS) return true
    if (agreed !== undefined && Math.max(agreed - least, most - agreed) <= tolerance) return true
    // On a slow link, asking again would not help.
    return steadyNow() - this.#refinedAt < SAMPLE_LASTS_MS
  }

  async #learn(tolerance: number): Promise<void> {
    if (!this.#isFresh) await this.#askAfter(0)
    for (const end = steadyNow() + LONGEST_ASKING_MS; !this.#isWithin(tolerance);) {
      await this.#askAfter(ASK_EVERY_MS)
      if (steadyNow() >= end) this.#refinedAt = steadyNow()
    }
  }

  /** One request serves all who wait. */
  #askAfter(ms: number): Promise<unknown> {
    return (this.#asking ??= Promise.resolve(ms > 0 && sleep(ms))
      .then(() => this.ask(steadyNow() + this.timeout))
      .finally(() => (this.#asking = undefined)))
  }
}
