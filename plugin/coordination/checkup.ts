import { invalidArgument, messageOf } from '../base/errors'
import { backgroundTimer, parseDuration, type Timer } from '../base/time'

/** It fails if it throws, rejects, gives `false` or takes too long. The signal tells of the last. */
export type Check = (signal: AbortSignal) => unknown

const SHORTEST_INTERVAL_MS = 10
const LEAST_PATIENCE_MS = 2000
const LONGEST_REASON = 500

/** Runs a user's health check again and again, for as long as someone listens. */
export class Checkup {
  /** Why the last check failed. Undefined while it passes. */
  reason: string | undefined
  readonly #listeners = new Set<() => void>()
  #first: Promise<void> | undefined
  #timer: Timer | undefined

  private constructor(
    private readonly check: Check,
    private readonly interval: number,
  ) {}

  static of({ check, checkEvery }: { check?: Check; checkEvery?: unknown }): Checkup | undefined {
    if (!check && checkEvery !== undefined)
      throw invalidArgument('The option "checkEvery" needs the option "check".')
    const interval = parseDuration(checkEvery ?? '1s', 'The option "checkEvery"')
    if (interval < SHORTEST_INTERVAL_MS)
      throw invalidArgument(`The option "checkEvery" must be ${SHORTEST_INTERVAL_MS} ms or more.`)
    return check && new Checkup(check, interval)
  }

  /** Resolves once there is a result. The listener hears of each later change. */
  follow(listener: () => void): Promise<void> {
    this.#listeners.add(listener)
    return (this.#first ??= this.#run(true))
  }

  unfollow(listener: () => void): void {
    this.#listeners.delete(listener)
    if (this.#listeners.size > 0 || !this.#timer) return
    clearTimeout(this.#timer)
    this.#first = this.#timer = undefined
  }

  async #run(isFirst = false): Promise<void> {
    this.#timer = undefined
    const reason = (await this.#attempt(isFirst))?.slice(0, LONGEST_REASON)
    const isNews = reason !== this.reason && !isFirst
    this.reason = reason
    if (this.#listeners.size === 0) return void (this.#first = undefined)
    this.#timer = backgroundTimer(() => void this.#run(), this.interval)
    if (isNews) for (const listener of this.#listeners) listener()
  }

  /** `register` waits for the first, so that one must keep the process alive. */
  #attempt(isAwaited: boolean): Promise<string | undefined> {
    const patience = Math.max(this.interval, LEAST_PATIENCE_MS)
    const controller = new AbortController()
    return new Promise((resolve) => {
      const giveUp = (): void => {
        resolve(`The check gave no answer in ${patience} ms.`)
        controller.abort()
      }
      const timer = backgroundTimer(giveUp, patience)
      if (isAwaited && typeof timer === 'object') timer.ref()
      const checking = new Promise((settle) => settle(this.check(controller.signal)))
      void checking
        .then(
          (result) => (result === false ? 'The check gave false.' : undefined),
          (error) => messageOf(error) || 'The check failed.',
        )
        .then(resolve, () => resolve('The check failed.'))
        .finally(() => clearTimeout(timer))
    })
  }
}
