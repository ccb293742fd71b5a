import { codeOf, quote } from '../base/errors'
import type { Key } from '../base/keys'
import { ANY, checkOptions, FUNCTION, TEXT } from '../base/option-rules'
import { backoff, type Duration, Naps } from '../base/time'
import { acquire } from './acquire'
import { parseName, parseTtl, randomId } from './arguments'
import { checkFunction, type Report, reporter } from './callbacks'
import { Claim, type ClaimValue } from './claim'
import type { Context } from './context'
import type { Holding } from './holding'

/** What may go with `elect`. */
export interface ElectionOptions {
  /** What `leader()` gives while this candidate leads. The default is random. */
  id?: string
  /** How long the office stays empty after a leader dies. The default is 10 seconds. */
  ttl?: Duration
  /** Gets what `lead` throws, and what the store refuses. The default writes to the console. */
  onError?: (error: unknown) => void
}

/** One spell as the leader. */
export interface Term {
  /** A fencing number, greater than that of every earlier term. */
  readonly token: number
  /** Aborts when the term ends, before anyone else can lead. */
  readonly signal: AbortSignal
}

/** A candidate in an election. */
export interface Election {
  /** This candidate's id. */
  readonly id: string
  /** Whether this candidate leads now. */
  readonly isLeader: boolean
  /** The id of whoever leads now, or undefined. */
  leader(): Promise<string | undefined>
  /** Withdraws. A leader's signal aborts, and it hands over once `lead` has returned. */
  stop(): Promise<void>
}

type Lead = (term: Term) => unknown

/** After a failure, long enough for another candidate to get in first. */
const FIRST_PAUSE_MS = 500
const LONGEST_PAUSE_MS = 10_000

export async function elect(
  context: Context,
  name: Key,
  lead: Lead,
  options?: ElectionOptions,
): Promise<Election> {
  const rules = { id: TEXT, ttl: ANY, onError: FUNCTION }
  const { id = randomId(), ttl, onError } = checkOptions<ElectionOptions>(options, rules, 'elect')
  const key = `leaders/${parseName(name, 'election name')}`
  checkFunction(lead, '"lead" argument')
  const report = reporter(`election ${quote(key)}`, onError)
  const candidate = new Candidate(context, { id, key, ttl: parseTtl(ttl), lead, report })
  try {
    // So that a store that is down, or a refused key, fails here and not in the background.
    await context.tree.info(key, { peek: true }).catch((error: unknown) => {
      if (codeOf(error) !== 'corrupt') throw error
    })
  } catch (error) {
    await candidate.stop()
    throw error
  }
  candidate.start()
  return candidate
}

interface Plan {
  id: string
  key: string
  ttl: number
  lead: Lead
  report: Report
}

class Candidate implements Election {
  readonly id: string
  readonly #context: Context
  readonly #plan: Plan
  readonly #withdrawal = new AbortController()
  readonly #naps = new Naps()
  #term: Term | undefined
  #campaign: Promise<void> | undefined

  constructor(context: Context, plan: Plan) {
    this.id = plan.id
    this.#context = context
    this.#plan = plan
    context.leavers.add(this.stop)
  }

  start(): void {
    this.#campaign = this.#run()
  }

  get isLeader(): boolean {
    return this.#term?.signal.aborted === false
  }

  async leader(): Promise<string | undefined> {
    const { tree } = this.#context
    return (await tree.info<ClaimValue | null>(this.#plan.key, { peek: true })).value?.id
  }

  readonly stop = async (): Promise<void> => {
    this.#withdrawal.abort()
    this.#naps.end()
    await this.#campaign
    this.#context.leavers.delete(this.stop)
  }

  async #run(): Promise<void> {
    const { id, key, ttl, report } = this.#plan
    const { tree } = this.#context
    const { signal } = this.#withdrawal
    for (let failures = 0; !signal.aborted;) {
      try {
        await this.#serve(await acquire(tree, new Claim(tree, key, ttl, id), Infinity, signal))
        failures = 0
      } catch (error) {
        if (!signal.aborted) report(error)
        await this.#naps.take(backoff(failures++, FIRST_PAUSE_MS, LONGEST_PAUSE_MS))
      }
    }
  }

  /** One term. It lasts until the lock is lost, the candidate withdraws, or `lead` throws. */
  async #serve(holding: Holding): Promise<void> {
    const { lead, ttl, report } = this.#plan
    const ending = new AbortController()
    const naps = new Naps()
    const causes = [holding.signal, this.#withdrawal.signal]
    const end = (): void => ending.abort(holding.signal.reason)
    for (const cause of causes) cause.addEventListener('abort', end)
    const ended = new Promise((resolve) => ending.signal.addEventListener('abort', resolve))
    const term = (this.#term = {
      token: holding.token,
      get signal() {
        if (holding.signal.aborted) end()
        return ending.signal
      },
    })
    try {
      if (causes.some((cause) => cause.aborted)) return
      const work = (async () => await lead(term))().catch((error: unknown) => {
        if (!ending.signal.aborted) throw error
        // Work that was told to stop may say so by throwing.
        if (error !== ending.signal.reason && (error as Error)?.name !== 'AbortError') report(error)
      })
      // Keeps the process alive, as waiting for the office does.
      void naps.take(Infinity)
      await Promise.race([ended, work.then(() => ended)])
      // Work that ignores its signal must not keep the office for ever.
      await Promise.race([work, naps.take(ttl)])
    } finally {
      end()
      naps.end()
      for (const cause of causes) cause.removeEventListener('abort', end)
      await holding.release()
    }
  }
}
