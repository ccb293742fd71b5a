import { ignore } from '../../base/awaitable'
import { steadyNow } from '../../base/time'
import type { Leased } from '../leases'
import type { Agents } from './agents'
import type { Names } from './format'

/** Each takes a connection. Where there are more keys, one read for them all costs less. */
const MOST = 2
const HOLD_MS = 50_000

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
    for (const key of unguarded)
      if (this.agents.urls.isLikely(this.names.toConsul(key.key))) void this.#stand(key)
  }

  async #stand({ key, version }: Leased): Promise<void> {
    const post = { version, askedAt: steadyNow(), isSure: true }
    this.#posts.set(key, post)
    const { agents } = this
    const [agent] = agents.inOrder
    const asked = { method: 'GET', path: this.names.path(key), inBackground: true } as const
    for (let began = -Infinity; this.#posts.get(key) === post && post.askedAt > began;) {
      began = steadyNow()
      const { query, holdMs } = agents.holds.after(version, HOLD_MS)
      const request = { ...asked, holdMs, query: { ...query, ...agents.datacenter } }
      const answer = await agents.sendTo(agent, request, began + this.timeout).catch(ignore)
      if (answer && answer.status !== 200) agents.urls.learnFrom(answer.body)
      // A restore ends the wait early, with the answer from before it.
      const ranOut = steadyNow() - began >= holdMs
      if (answer?.status !== 200 || answer.index !== version || !ranOut) break
      post.isSure = true
    }
    if (this.#posts.get(key) === post) this.#posts.delete(key)
  }
}
