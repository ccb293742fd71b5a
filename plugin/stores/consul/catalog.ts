import { createHash } from 'node:crypto'
import { codeOf, quote, RegistryError, unanswered } from '../../base/errors'
import type { CatalogEntry, Listing } from '../catalog'
import type { Agent } from './agent'
import type { Agents, Response } from './agents'
import { causeOf, isDenied } from './refusals'

/** Consul's limit. */
const MOST_WEIGHT = 65_535

/** A Consul service with a TTL check, on one agent. DNS answers with it while the check passes. */
export class ConsulService implements CatalogEntry {
  readonly #id: string
  #home: Agent | undefined

  constructor(
    private readonly agents: Agents,
    private readonly listing: Listing,
  ) {
    const id = `${listing.service}-${listing.id}`
    const hash = createHash('sha256').update(`${listing.service}/${listing.id}`).digest('hex')
    // It goes into a path. The hash also keeps "a-b" and "c" apart from "a" and "b-c".
    this.#id = `${id.replace(/[^\w-]/g, '_').slice(0, 100)}-${hash.slice(0, 8)}`
  }

  get shortfalls(): string[] {
    const { service, weight } = this.listing
    const texts = []
    if (this.#weight !== weight)
      texts.push(
        `Consul's DNS gives ${quote(service)} the weight ${this.#weight}, and not ${weight}. ` +
          `It takes whole numbers from 1 to ${MOST_WEIGHT}, so scale the weights of all instances.`,
      )
    if (!/^[a-z\d-]{1,63}$/i.test(service))
      texts.push(
        `Consul's DNS may not answer for ${quote(service)}. Use up to 63 letters, digits and dashes.`,
      )
    return texts
  }

  get #weight(): number {
    return Math.min(Math.max(1, Math.round(this.listing.weight)), MOST_WEIGHT)
  }

  async report(trouble: string | undefined, deadline: number): Promise<void> {
    const agent = this.#home ?? this.agents.inOrder[0]
    const state = { Status: trouble === undefined ? 'passing' : 'critical', Output: trouble ?? '' }
    const update = (): Promise<Response> =>
      this.#put(agent, `/agent/check/update/${this.#id}`, state, deadline)
    try {
      // An agent forgets a service that has been critical for a minute, or with its data.
      if (this.#home && (await update()).status === 200) return
      this.#check(
        agent,
        await this.#put(agent, '/agent/service/register', this.#definition(), deadline),
      )
      this.#home = agent
      this.#check(agent, await update())
    } catch (error) {
      if (codeOf(error) !== 'unavailable') throw error
      this.agents.leave(agent)
      if (this.agents.inOrder[0] !== agent) this.#home = undefined
      throw error
    }
  }

  async remove(deadline: number): Promise<void> {
    if (this.#home)
      await this.#put(this.#home, `/agent/service/deregister/${this.#id}`, {}, deadline)
  }

  /** The check starts as critical, so DNS never gives an instance that is sick. */
  #definition(): object {
    const { service, id, host, port, tags, zone, ttl } = this.listing
    return {
      ID: this.#id,
      Name: service,
      Address: host,
      Port: port,
      Tags: tags,
      Meta: { instance: id, zone },
      Weights: { Passing: this.#weight, Warning: 1 },
      Check: {
        CheckID: this.#id,
        Name: 'seneca-registry',
        TTL: `${ttl}ms`,
        DeregisterCriticalServiceAfter: '1m',
      },
    }
  }

  #put(agent: Agent, path: string, body: object, deadline: number): Promise<Response> {
    const request = { method: 'PUT', path, body: Buffer.from(JSON.stringify(body)) } as const
    return this.agents.sendTo(agent, request, deadline)
  }

  #check({ name }: Agent, { status, body }: Response): void {
    if (status === 200) return
    if (isDenied({ status, body })) {
      const rule = `service ${quote(this.listing.service)} { policy = "write" }`
      throw new RegistryError(
        'denied',
        `For the option "catalog", ${name} wants a policy with ${rule}.`,
      )
    }
    const cause = `For the option "catalog", ${causeOf(name, { status, body })}`
    throw status < 500
      ? new RegistryError('invalid_argument', `${cause}.`)
      : unanswered(cause, false)
  }
}
