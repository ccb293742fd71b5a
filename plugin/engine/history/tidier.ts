import { ignore } from '../../base/awaitable'
import { closedError } from '../../base/errors'
import { backgroundTimer, byDeadline, steadyNow, type Timer } from '../../base/time'
import { clockOf } from '../../stores/clock'
import { additionOf, amendment, headOf } from './amendment'
import { tidyKey } from './format'
import { isWithin, type Ledger } from './ledger'
import { dropOrphans } from './purge'
import { type KeyState, timelineOf } from './timeline'

const HOUR = 3_600_000
/** No call has a longer deadline, so an older plan's writer is dead. */
const OLDEST_PLAN = 25 * HOUR
/** A round that was begun and not finished is taken over after this long. */
const CLAIM_MS = 60_000
/** So that processes which each live for one write still get rounds done. */
const CLOSING_MS = 500

/** Drops the history of keys that went long ago. Of all the instances on a store, one does each round. */
export class Tidier {
  readonly #interval: number
  #round: Promise<void> | undefined
  #timer: Timer | undefined
  #closed = false

  constructor(
    private readonly ledger: Ledger,
    private readonly branch: string,
    shortestKeep: number,
    private readonly timeout: number,
  ) {
    this.#interval = Math.min(Math.max(shortestKeep / 4, 250), 6 * HOUR)
  }

  /** At an instance's first recorded write, since one that only reads may not be allowed to write. */
  start(): void {
    this.#round ??= this.#runAndRepeat()
  }

  async close(): Promise<void> {
    if (this.#round)
      await byDeadline(this.#round, steadyNow() + CLOSING_MS, closedError).catch(ignore)
    this.#closed = true
    clearTimeout(this.#timer)
  }

  async #runAndRepeat(): Promise<void> {
    // A failure leaves the work for the next round.
    await this.#run().catch(ignore)
    const again = (): void => void (this.#round = this.#runAndRepeat())
    if (!this.#closed)
      this.#timer = backgroundTimer(again, this.#interval * (1 + Math.random() / 4))
  }

  readonly #deadline = (): number => {
    if (this.#closed) throw closedError()
    return steadyNow() + this.timeout
  }

  async #run(): Promise<void> {
    const { ledger, branch } = this
    await ledger.store.historyInTree?.migrate?.(this.#deadline())
    const clock = clockOf(ledger.store)
    await clock.ready(this.#deadline())
    const [next] = await ledger.store.read([tidyKey(branch)], this.#deadline())
    const wait = Number(next?.json) - clock.now()
    if (wait > 0 && wait <= this.#interval) return
    const claim = await this.#postpone(Math.min(CLAIM_MS, this.#interval), next?.version ?? 0)
    if (claim === false) return

    const reach = { key: branch, recurse: true, below: true }
    const heads = await ledger.listHeads([branch], this.#deadline())
    const keys = [...heads.keys()].filter((key) => isWithin(key, reach))
    // From any place, so that rounds which are cut short do not all do the same part.
    keys.push(...keys.splice(0, Math.random() * Math.min(keys.length, 50_000)))
    await ledger.survey(keys, this.#deadline, undefined, (state) => this.#tidy(state))
    await dropOrphans(ledger, reach, this.#deadline)
    await this.#postpone(this.#interval, claim)
  }

  async #postpone(ms: number, version: number): Promise<number | false> {
    const { store } = this.ledger
    const key = tidyKey(this.branch)
    const json = String(Math.round(clockOf(store).now() + ms))
    return store.commit(
      { checks: [{ key, version }], writes: [{ type: 'set', key, json }] },
      this.#deadline(),
    )
  }

  /** A removal that nobody recorded gets its row here, or its time would never begin. */
  async #tidy(state: KeyState): Promise<void> {
    const { head, entry, now } = state
    const timeline = timelineOf(state)
    const isAwaited = timeline.pending.some((plan) => (plan.at(0)?.at ?? 0) + OLDEST_PLAN > now)
    if (!head || isAwaited) return
    const noticed = entry ? [] : additionOf(state, timeline, []).rows
    const rows = [...noticed, ...timeline.rows]
    if (rows.length > 0 && noticed.length === 0 && !head.staged) return
    await this.ledger.amend(amendment(state, headOf(head, rows, timeline)), this.#deadline())
  }
}
