import { ignore } from '../../base/awaitable'
import { steadyNow } from '../../base/time'
import type { Leased } from '../leases'
import { type Agents, waitAfter } from './agents'
import { isAscii, type Names } from './format'

/** Each takes a connection. Where there are more keys, one read for them all costs less. */
const MOST = 2
const HOLD_SECONDS = 50

/** Blocking queries on a few leased keys, which save a process the reads that look for a lost key. */
export class Sentries {
  readonly #posts = new Map<string, { version: number; askedAt: number; isSure: boolean }>()

  constructor(
    private readonly agents: Agents,
    private readonly names: Names,
    private readonly timeout: number,
  ) {
    // A query that waits on an agent that is lost would vouch for anything.
    agents.onMove.add(() => this.#posts.clear())
  }

  /** Whether each key is known to have its version still. */
  vouchFor(keys: readonly Leased[], ttl: number): boolean {
    return keys.every(({ key, version }) => {
      const post = this.#posts.get(key)
      if (!post) return false
      // What held up a renewal may also have broken the query's connection.
      post.isSure &&= steadyNow() - post.askedAt < ttl / 2
      post.askedAt = steadyNow()
      return post.isSure && post.version === version
    })
  }

  /** For keys that were just read with these versions. */
  post(keys: readonly Leased[]): void {
    const unguarded = keys.filter(({ key }) => !this.#posts.has(key))
    if (this.#posts.size + unguarded.length > MOST) return
    for (const key of unguarded) if (isAscii(this.names.toConsul(key.key))) void this.#stand(key)
  }

  async #stand({ key, version }: Leased): Promise<void> {
    const post = { version, askedAt: steadyNow(), isSure: true }
    this.#posts.set(key, post)
    // To one agent, so that a gateway which cuts the wait short does not count as a lost agent.
    const [agent] = this.agents.inOrder
    const { query, holdMs } = waitAfter(version, HOLD_SECONDS)
    const request = {
      method: 'GET',
      path: this.names.path(key),
      query: { ...query, ...this.agents.datacenter },
      inBackground: true,
    } as const
    for (let began = -Infinity; this.#posts.get(key) === post && post.askedAt > began;) {
      began = steadyNow()
      const deadline = began + this.timeout
      const answer = await this.agents.sendTo(agent, request, deadline, holdMs).catch(ignore)
      // A restore ends the wait early, with the answer from before it.
      const ranOut = steadyNow() - began >= HOLD_SECONDS * 1000
      if (answer?.status !== 200 || answer.index !== version || !ranOut) break
      post.isSure = true
    }
    if (this.#posts.get(key) === post) this.#posts.delete(key)
  }
}
