import { type Awaitable, RegistryError } from '../../plugin/api'
import { type Attempt, codeOf, type Hook, isPromise } from '../../plugin/internal'
import type { AuditFile } from './audit-file'
import type { Visit } from './rights/caller'
import { type Reach, reachOf } from './rights/reach'

/** What a line says beside who asked, and when. */
interface Deed {
  command: string | null
  /** For a request that was turned away before it became a command. */
  route?: string
  keys: string[]
  /** The keys that a `txn` only checks. */
  checks?: string[]
  recurse?: true
  outcome: string
}

/** Tells of each write and each refusal, before its caller hears. */
export class Audit {
  constructor(
    private readonly file: AuditFile,
    private readonly namespace: string,
  ) {}

  async refusal(visit: Visit, request: Omit<Deed, 'outcome'>): Promise<void> {
    await this.#tell(visit, { ...request, outcome: 'denied' })
  }

  /** It stands outside the check of rights, so that it sees refusals. */
  readonly hook: Hook = (attempt, next) => {
    if (!attempt.origin) return next()
    if (this.#isWrite(attempt)) return this.#write(attempt, next)
    const fail = async (error: unknown): Promise<never> => {
      if (codeOf(error) === 'denied') await this.#tellOf(attempt, 'denied')
      throw error
    }
    try {
      const reply = next()
      return isPromise(reply) ? reply.catch(fail) : reply
    } catch (error) {
      return fail(error)
    }
  }

  /** It stands inside the check of rights, so that a refusal stays one. */
  readonly gate: Hook = (attempt, next) => {
    const { file } = this
    if (!file.trouble || !attempt.origin || !this.#isWrite(attempt)) return next()
    return file.flush().then((isBack) => {
      if (isBack) return next()
      throw new RegistryError(
        'unavailable',
        `The service cannot write its audit file (${file.trouble}), so it takes no writes. Nothing changed: try again.`,
      )
    })
  }

  /** A dry run is none, and neither is a renewal. */
  #isWrite(attempt: Attempt): boolean {
    const { writes, isUrgent, resetsCounters, isDryRun } = attempt.command
    if (!resetsCounters && !isDryRun) return writes && !isUrgent
    const reach = this.#reachOf(attempt)
    return reach ? reach.writes.length > 0 : writes
  }

  async #write(attempt: Attempt, next: () => Awaitable<unknown>): Promise<unknown> {
    const { file } = this
    // Before the call, since a service that has begun to stop checks no arguments.
    this.#reachOf(attempt)
    let reply: unknown
    try {
      reply = await next()
    } catch (error) {
      await this.#tellOf(attempt, codeOf(error) ?? 'outcome_unknown')
      throw error
    }
    const wasHeldBack = (reply as { ok?: boolean } | undefined)?.ok === false
    if (await this.#tellOf(attempt, wasHeldBack ? 'conflict' : 'ok')) return reply
    throw new RegistryError(
      'outcome_unknown',
      `The service ran this, but cannot write its audit file (${file.trouble}). Read the key before you repeat it.`,
    )
  }

  #tellOf(attempt: Attempt, outcome: string): Promise<boolean> {
    const { reads = [], writes = [], recurse } = this.#reachOf(attempt) ?? {}
    const named = new Set(writes.length > 0 ? writes : reads)
    const [keys, checks] = [[...named], [...new Set(reads)].filter((key) => !named.has(key))]
    return this.#tell(attempt.origin as Visit, {
      command: attempt.name,
      keys,
      ...(checks.length > 0 && { checks }),
      ...(recurse && { recurse }),
      outcome,
    })
  }

  #tell({ caller, client, door }: Visit, deed: Deed): Promise<boolean> {
    const time = new Date().toISOString()
    const line = { time, token: caller.label ?? null, client: client ?? null, door, ...deed }
    return this.file.append(line, !['ok', 'outcome_unknown'].includes(deed.outcome))
  }

  /** None where the arguments are bad. */
  #reachOf(attempt: Attempt): Reach | undefined {
    try {
      return reachOf(attempt.checked(), this.namespace)
    } catch {
      return undefined
    }
  }
}
