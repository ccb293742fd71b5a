import { type Deferred, deferred } from '../../base/awaitable'
import { codeOf } from '../../base/errors'
import { backgroundTimer, steadyNow, type Timer } from '../../base/time'
import type { Agents } from './agents'
import { pathOf } from './format'
import { fitsEveryUrl } from './urls'

const LONGEST_SILENCE_MS = 10_000
/** An agent answers a renewal by itself, even when it has lost its cluster. */
const LONGEST_CLUSTER_SILENCE_MS = 30_000

/**
 * Notices a frozen agent, which to a blocking query looks like an idle one. Any answer shows life,
 * so it asks only after a silence, and once for all queries.
 */
export class Liveness {
  readonly #waiting = new Set<Deferred<undefined>>()
  #timer: Timer | undefined

  constructor(
    private readonly agents: Agents,
    /** A key to ask for. It need not exist, or be readable. */
    private readonly name: string,
    private readonly timeout: number,
  ) {
    agents.onMove.add(() => this.#waiting.forEach(({ resolve }) => resolve(undefined)))
  }

  /** Gives undefined if calls move to another agent first, and rejects if none answers. */
  async during<T>(query: Promise<T>): Promise<T | undefined> {
    const alarm = deferred<undefined>()
    this.#waiting.add(alarm)
    if (!this.#timer) this.#checkLater()
    try {
      return await Promise.race([query, alarm.promise])
    } finally {
      this.#waiting.delete(alarm)
    }
  }

  close(): void {
    clearTimeout(this.#timer)
    this.#waiting.clear()
  }

  get #timeLeft(): number {
    const { agent, cluster } = this.agents.heardAt
    return Math.min(agent + LONGEST_SILENCE_MS, cluster + LONGEST_CLUSTER_SILENCE_MS) - steadyNow()
  }

  #checkLater(ms = this.#timeLeft): void {
    this.#timer = backgroundTimer(() => void this.#check(), Math.max(1, ms))
  }

  async #check(): Promise<void> {
    const asks = this.#waiting.size > 0 && this.#timeLeft <= 0
    if (asks) {
      const path = pathOf(fitsEveryUrl(this.name) ? this.name : '.alive')
      const request = { method: 'GET', path, query: { consistent: '' } } as const
      await this.agents
        .send({ ...request, deadline: steadyNow() + this.timeout })
        .catch((error) => {
          if (codeOf(error) === 'unavailable') this.#waiting.forEach(({ reject }) => reject(error))
        })
    }
    if (this.#waiting.size > 0) this.#checkLater(asks ? LONGEST_SILENCE_MS : undefined)
    else this.#timer = undefined
  }
}
