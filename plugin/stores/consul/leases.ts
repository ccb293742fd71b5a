import { randomBytes } from 'node:crypto'
import { ignore } from '../../base/awaitable'
import { codeOf, isOutage, RegistryError, unanswered } from '../../base/errors'
import { steadyNow } from '../../base/time'
import type { LeaseResult, Leases, Renewal, RenewalResult } from '../leases'
import type { Agent, RawRequest } from './agent'
import type { Agents, Response } from './agents'
import type { Reader } from './reader'
import { causeOf, isDenied } from './refusals'
import type { Sentries } from './sentries'
import type { Writer } from './writer'

/** Never a user's service name, which DNS would answer with. */
const SERVICE = 'seneca-registry-lease'
/** The id of its check's service, and of its session. */
const LEASE = /^([\da-f]{16})\.([\da-f-]{36})$/
const UNKNOWN_CHECK = /does not have associated TTL|Unknown (check|service)/i
/** Asking an agent about another's check puts an error in its log, so the answer is kept. */
const HOMES_KEPT_MS = 600_000

/**
 * A lease is a TTL check on one agent, and a session that ends with the check and deletes its keys.
 * A session's own TTL would not do: it takes 10 s at least, and lasts twice that. The check belongs
 * to a service, because only then does the agent remove it after it has failed.
 */
export class ConsulLeases implements Leases {
  /** The agent of each lease that was met lately; null where it is none of ours. */
  #homes = new Map<string, Agent | null>()
  #olderHomes = new Map<string, Agent | null>()
  #homesBeganAt = steadyNow()

  constructor(
    private readonly agents: Agents,
    private readonly reader: Reader,
    private readonly writer: Writer,
    private readonly sentries: Sentries,
    private readonly timeout: number,
  ) {}

  async write(
    { key, json }: { key: string; json: string },
    terms: Pick<Renewal, 'ttl' | 'lease'>,
    deadline: number,
  ): Promise<LeaseResult> {
    const { ttl } = terms
    const lease = terms.lease ?? (await this.#grant(ttl, deadline))
    const session = LEASE.exec(lease)?.[2]
    if (!session) return { ok: false }
    // The removal frees the key from any other session, in the same transaction.
    const writes = [
      { type: 'remove', key },
      { type: 'set', key, json, lease: { id: session, ttl } },
    ] as const
    try {
      const version = await this.writer.commit({ checks: [], writes }, deadline)
      if (version !== false) return { ok: true, version, lease }
      if (terms.lease) return { ok: false }
      throw unanswered(`A new lease on ${this.agents.name} ended before its first key`, false)
    } catch (error) {
      if (!terms.lease) await this.#tidy(lease, error)
      throw error
    }
  }

  async renew(
    { lease = '', keys, ttl, verify }: Renewal,
    deadline: number,
  ): Promise<RenewalResult> {
    const [, id, session] = LEASE.exec(lease) ?? []
    const pass = { method: 'PUT', path: `/agent/check/pass/${SERVICE}-${id}` } as const
    const passed = session && (await this.#sendHome(lease, pass, deadline))
    if (!session || passed === 'silent') return { state: 'ended', lost: [] }
    if (passed === 'done' && (this.sentries.vouchFor(keys, ttl) || !verify))
      return { state: 'renewed', lost: [] }
    const names = keys.map(({ key }) => key)
    const found = await this.reader.read(names, deadline)
    const lost = keys.flatMap(({ version }, i) =>
      found[i]?.version === version && found[i].lease?.id === session ? [] : i,
    )
    if (passed === 'done' && lost.length === 0) this.sentries.post(keys)
    if (passed === 'done') return { state: 'renewed', lost }
    return { state: lost.length === keys.length ? 'ended' : 'elsewhere', lost }
  }

  async revoke(lease: string, deadline: number): Promise<boolean> {
    const id = LEASE.exec(lease)?.[1]
    return !id || (await this.#sendHome(lease, deregistration(id), deadline)) !== 'unknown'
  }

  /** Where the failure was quick, a program may end next, so the new lease is revoked first. */
  async #tidy(lease: string, error: unknown): Promise<void> {
    const revoking = this.revoke(lease, steadyNow() + this.timeout).catch(ignore)
    if (!isOutage(error)) await revoking
  }

  async #grant(ttl: number, deadline: number): Promise<string> {
    const agents = this.agents.inOrder
    for (;;) {
      const agent = agents.shift() as Agent
      try {
        return await this.#grantOn(agent, ttl, agents.length > 0 ? halfWay(deadline) : deadline)
      } catch (error) {
        if (codeOf(error) !== 'unavailable' || agents.length === 0) throw error
        this.agents.leave(agent)
      }
    }
  }

  async #grantOn(agent: Agent, ttl: number, deadline: number): Promise<string> {
    const id = randomBytes(8).toString('hex')
    const name = `${SERVICE}-${id}`
    const put = async (
      path: string,
      body: object,
      query?: RawRequest['query'],
    ): Promise<string> => {
      const request = {
        method: 'PUT',
        path,
        query,
        body: Buffer.from(JSON.stringify(body)),
      } as const
      return this.#bodyOf(agent, await this.agents.sendTo(agent, request, deadline))
    }
    const check = { CheckID: name, Name: SERVICE, TTL: `${ttl}ms`, Status: 'passing' }
    const Check = { ...check, DeregisterCriticalServiceAfter: '1m' }
    await put('/agent/service/register', { ID: name, Name: SERVICE, Check })
    try {
      // With serfHealth, or the keys of a machine that died with its agent would stay.
      const terms = { Checks: ['serfHealth', name], Behavior: 'delete', LockDelay: '0s' }
      const created = await put('/session/create', { Name: name, ...terms }, this.agents.datacenter)
      const lease = `${id}.${(JSON.parse(created) as { ID: string }).ID}`
      this.#homes.set(lease, agent)
      return lease
    } catch (error) {
      const until = Math.max(deadline, steadyNow() + this.timeout)
      const undoing = this.agents.sendTo(agent, deregistration(id), until).catch(ignore)
      if (codeOf(error) !== 'unavailable') await undoing
      throw error
    }
  }

  /** `silent`: its agent does not answer, and there is another to make a new lease on. */
  async #sendHome(
    lease: string,
    request: RawRequest,
    deadline: number,
  ): Promise<'done' | 'unknown' | 'silent'> {
    const home = this.#homeOf(lease)
    const all = this.agents.inOrder
    let silent = false
    for (const agent of home === undefined ? all : home ? [home] : []) {
      const until = all.length > 1 ? halfWay(deadline) : deadline
      const answer = await this.agents.sendTo(agent, request, until).catch((error: unknown) => {
        if (all.length === 1 || codeOf(error) !== 'unavailable') throw error
        this.agents.leave(agent)
      })
      silent ||= !answer
      if (!answer || (answer.status !== 200 && UNKNOWN_CHECK.test(answer.body))) continue
      this.#bodyOf(agent, answer)
      this.#homes.set(lease, agent)
      return 'done'
    }
    if (silent) return 'silent'
    this.#homes.set(lease, home ?? null)
    return 'unknown'
  }

  #homeOf(lease: string): Agent | null | undefined {
    if (steadyNow() - this.#homesBeganAt > HOMES_KEPT_MS) {
      this.#olderHomes = this.#homes
      this.#homes = new Map()
      this.#homesBeganAt = steadyNow()
    }
    return (this.#homes.has(lease) ? this.#homes : this.#olderHomes).get(lease)
  }

  #bodyOf({ name }: Agent, { status, body }: Response): string {
    if (status === 200) return body
    if (isDenied({ status, body })) {
      throw new RegistryError(
        'denied',
        `${name} gives this token no lease. For that, its policy needs ` +
          `service "${SERVICE}" { policy = "write" } and session_prefix "" { policy = "write" }.`,
      )
    }
    const cause = causeOf(name, { status, body })
    // A gateway that passes only the key-value routes, or a session in another datacenter.
    const isForeign = this.agents.datacenter && /Missing (node|check)/.test(body)
    if (status < 500 || isForeign)
      throw new RegistryError('unsupported', `${cause}, so it gives no lease.`)
    throw unanswered(cause, false)
  }
}

function deregistration(id: string): RawRequest {
  return { method: 'PUT', path: `/agent/service/deregister/${SERVICE}-${id}` }
}

/** Leaves time for another agent. */
function halfWay(deadline: number): number {
  return Math.ceil((steadyNow() + deadline) / 2)
}
