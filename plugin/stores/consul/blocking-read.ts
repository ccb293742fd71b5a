import { type Deferred, deferred } from '../../base/awaitable'
import { codeOf } from '../../base/errors'
import { isKey } from '../../base/keys'
import { type Naps, steadyNow } from '../../base/time'
import type { Agents, Request } from './agents'
import { type Pair, pathOf } from './format'
import { type Listing, listNames } from './listing'
import type { Liveness } from './liveness'
import type { Urls } from './urls'

/**
 * The wait grows while nothing changes. It begins short, because Consul counts the
 * connection of a watch that has ended until its wait has run out. It ends below a proxy's minute.
 */
const HOLDS = [10_000, 25_000, 50_000]
/** While changes come this close together, the query that waits also brings the branch. */
const BUSY_HOLD_MS = 1000
/** For a branch with no key that a URL can name, and so no canary. */
const UNGUARDED_HOLD_MS = 1000
/** Where queries fail and reads do not, the branch is read this often. */
const POLL_MS = 250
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
  /** There for as long as the canary has a query open. */
  guarding: Promise<void> | undefined
  #alarm: Deferred<undefined> | undefined
  #readAt = -Infinity
  #failedAt = -Infinity
  #isBusy = false
  #idleRounds = 0
  #isUnguarded = false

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
    const listing = news ?? (await this.#list({ recurse: '' }))
    this.#isBusy = waits && !listing.isRoundabout && steadyNow() - this.#readAt < BUSY_HOLD_MS
    if (listing.index !== this.#index && listing.items.length > 0) this.#idleRounds = 0
    this.#readAt = steadyNow()
    // After a restore the index goes back. Waiting on the new, lower one is then just right.
    this.#index = Math.max(1, listing.index)
    if (this.hasCanary) {
      this.#canary = quietest(listing.items, this.parts.agents.urls)
      this.#isUnguarded = !this.#canary && listing.items.some(({ Key }) => isKey(Key))
    }
    if (this.#canary) this.guarding ??= this.#guard().finally(() => (this.guarding = undefined))
    return listing
  }

  /** Forgets the last read. The canary's query that is open is its last. */
  reset(): void {
    this.#index = 0
    this.#canary = undefined
  }

  get #idleHold(): number {
    if (this.#isUnguarded) return UNGUARDED_HOLD_MS
    return HOLDS[Math.min(this.#idleRounds, HOLDS.length - 1)]
  }

  /** The branch, or undefined where it must be read. An idle query asks only for a few names. */
  async #wait(): Promise<Listing<Pair> | 'none' | undefined> {
    const [index, isBusy, began] = [this.#index, this.#isBusy, steadyNow()]
    const hold = this.parts.agents.holds.after(index, isBusy ? BUSY_HOLD_MS : this.#idleHold)
    const wanted: Request['query'] = isBusy ? { recurse: '' } : { keys: '', separator: '/' }
    try {
      const listing = await this.#list({ ...wanted, ...hold.query }, hold.holdMs)
      // A restore ends the wait early, with the answer from before it.
      const ranOut = steadyNow() - began >= hold.holdMs
      // The removal of a tree above can leave the index as it was.
      if (this.#isUnguarded && listing.items.length === 0) return undefined
      if (listing.index === index) return ranOut ? 'none' : undefined
      // An empty branch has the index of the whole store.
      if (ranOut && listing.items.length === 0) this.#idleRounds++
      return isBusy ? listing : undefined
    } catch {
      // A gateway may have cut it. The read that follows tells whether Consul is lost.
      if (began - this.#failedAt < POLL_MS) await this.naps.take(began + POLL_MS - steadyNow())
      this.#failedAt = steadyNow()
      return undefined
    }
  }

  #list(query: Request['query'], holdMs?: number): Promise<Listing<Pair>> {
    const { agents, timeout } = this.parts
    const request = { query: { ...query, consistent: '' }, holdMs }
    return listNames(agents, this.start, { ...request, deadline: steadyNow() + timeout })
  }

  async #guard(): Promise<void> {
    const { agents, liveness, timeout } = this.parts
    for (let canary; (canary = this.#canary) && !this.naps.ended;) {
      const hold = agents.holds.after(canary.ModifyIndex, this.#idleHold)
      const request = { method: 'GET', path: pathOf(canary.Key), ...hold } as const
      let [isLost, pause] = [false, CANARY_PAUSE_MS]
      try {
        const answer = await liveness.during(
          agents.send({ ...request, deadline: steadyNow() + timeout }),
        )
        if (answer?.status === 200) canary.ModifyIndex = answer.index
        else isLost = answer !== undefined
      } catch (error) {
        isLost = codeOf(error) === 'unsupported'
        pause = CANARY_RETRY_MS
      }
      if (isLost && this.#canary?.Key === canary.Key) {
        this.reset()
        this.#alarm?.resolve(undefined)
      }
      await this.naps.take(pause)
    }
  }
}

/** The key that has gone unchanged the longest, of those that a URL can name. */
function quietest(pairs: Pair[], urls: Urls): Pick<Pair, 'Key' | 'ModifyIndex'> | undefined {
  let best: Pair | undefined
  for (const pair of pairs) {
    if (best && pair.ModifyIndex >= best.ModifyIndex) continue
    if (urls.isLikely(pair.Key) && isKey(pair.Key)) best = pair
  }
  return best && { Key: best.Key, ModifyIndex: best.ModifyIndex }
}
