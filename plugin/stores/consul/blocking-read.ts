import { type Deferred, deferred, ignore } from '../../base/awaitable'
import { isKey } from '../../base/keys'
import { type Naps, steadyNow } from '../../base/time'
import { type Agents, type Request, waitAfter } from './agents'
import { isAscii, type Pair, pathOf } from './format'
import { type Listing, listNames } from './listing'
import type { Liveness } from './liveness'

/**
 * In seconds. The wait grows while nothing changes. It begins short, because Consul counts the
 * connection of a watch that has ended until its wait has run out. It ends below a proxy's minute.
 */
const HOLDS = [10, 25, 50]
/** While changes come this close together, the query that waits also brings the branch. */
const BUSY_HOLD = 1
/** A change of a token's rights wakes no query. */
const READ_AGAIN_MS = 600_000
const CANARY_PAUSE_MS = 100
const CANARY_RETRY_MS = 1000

/**
 * Reads everything whose name starts with `start`, each time that it changes.
 *
 * When an ancestor is deleted as a tree, the index of a prefix can fall back to that of an earlier
 * deletion, and its blocking query sleeps on. A query on one key does wake, so one of the keys is
 * watched as a canary.
 */
export class BlockingRead {
  #index = 0
  #canary: Pick<Pair, 'Key' | 'ModifyIndex'> | undefined
  #guarding = false
  #alarm: Deferred<undefined> | undefined
  #readAt = -Infinity
  #isBusy = false
  #idleRounds = 0
  #longestRound = HOLDS.length - 1

  constructor(
    private readonly parts: { agents: Agents; liveness: Liveness; timeout: number },
    private readonly start: string,
    private readonly naps: Naps,
    private readonly hasCanary = false,
  ) {}

  /** At once the first time and after `reset`. Otherwise at a change; undefined if none came. */
  async next(): Promise<Listing<Pair> | undefined> {
    const waits = this.#index > 0 && steadyNow() - this.#readAt < READ_AGAIN_MS
    this.#alarm = deferred()
    const news = waits
      ? await this.parts.liveness.during(Promise.race([this.#wait(), this.#alarm.promise]))
      : undefined
    if (news === 'none') {
      this.#isBusy = false
      this.#idleRounds++
      return undefined
    }
    const listing = news ?? (await this.#list({ recurse: '' }, 0, 0))
    this.#isBusy = waits && steadyNow() - this.#readAt < BUSY_HOLD * 1000
    if (listing.index !== this.#index && listing.items.length > 0) this.#idleRounds = 0
    this.#readAt = steadyNow()
    // After a restore the index goes back. Waiting on the new, lower one is then just right.
    this.#index = Math.max(1, listing.index)
    if (this.hasCanary) this.#canary = quietest(listing.items)
    if (!this.#guarding) void this.#guard()
    return listing
  }

  /** Forgets the last read, and ends the canary's queries. */
  reset(): void {
    this.#index = 0
    this.#canary = undefined
  }

  get #round(): number {
    return Math.min(this.#idleRounds, this.#longestRound)
  }

  /** The branch, or undefined where it must be read. An idle query asks only for a few names. */
  async #wait(): Promise<Listing<Pair> | 'none' | undefined> {
    const [index, isBusy, round, began] = [this.#index, this.#isBusy, this.#round, steadyNow()]
    const hold = isBusy ? BUSY_HOLD : HOLDS[round]
    const query: Request['query'] = isBusy ? { recurse: '' } : { keys: '', separator: '/' }
    try {
      const listing = await this.#list(query, index, hold)
      // A restore ends the wait early, with the answer from before it.
      const ranOut = steadyNow() - began >= hold * 1000
      if (listing.index === index) return ranOut ? 'none' : undefined
      // An empty branch has the index of the whole store.
      if (ranOut && listing.items.length === 0) this.#idleRounds++
      return isBusy ? listing : undefined
    } catch (error) {
      if (isBusy || round === 0 || steadyNow() - began < HOLDS[round - 1] * 1000) throw error
      // A gateway may cut a request that is held so long. The read that follows will tell.
      this.#longestRound = round - 1
      return undefined
    }
  }

  #list(wanted: Request['query'], index: number, hold: number): Promise<Listing<Pair>> {
    const { query, ...timing } = this.#blockingOn(index, hold)
    return listNames(this.parts.agents, this.start, {
      query: { ...wanted, consistent: '', ...query },
      ...timing,
    })
  }

  async #guard(): Promise<void> {
    this.#guarding = true
    for (let canary; (canary = this.#canary) && !this.naps.ended;) {
      const path = pathOf(canary.Key)
      const timing = this.#blockingOn(canary.ModifyIndex, HOLDS[this.#round])
      const request = { method: 'GET', path, ...timing } as const
      const answer = await this.parts.agents.send(request).catch(ignore)
      if (answer?.status === 200) canary.ModifyIndex = answer.index
      else if (answer && this.#canary?.Key === canary.Key) {
        this.reset()
        this.#alarm?.resolve(undefined)
      }
      await this.naps.take(answer ? CANARY_PAUSE_MS : CANARY_RETRY_MS)
    }
    this.#guarding = false
  }

  #blockingOn(index: number, hold: number): Pick<Request, 'query' | 'holdMs' | 'deadline'> {
    const deadline = steadyNow() + this.parts.timeout
    return index === 0 ? { deadline } : { ...waitAfter(index, hold), deadline }
  }
}

/** The key that has gone unchanged the longest, of those that a URL can name. */
function quietest(pairs: Pair[]): Pick<Pair, 'Key' | 'ModifyIndex'> | undefined {
  let best: Pair | undefined
  for (const pair of pairs) {
    if (best && pair.ModifyIndex >= best.ModifyIndex) continue
    if (isAscii(pair.Key) && isKey(pair.Key)) best = pair
  }
  return best && { Key: best.Key, ModifyIndex: best.ModifyIndex }
}
