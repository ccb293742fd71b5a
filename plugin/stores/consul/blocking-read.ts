import { type Deferred, deferred, ignore } from '../../base/awaitable'
import { isKey } from '../../base/keys'
import type { Naps } from '../../base/time'
import type { Agents, Request } from './agents'
import { isAscii, type Pair, pathOf } from './format'
import { type Listing, listNames } from './listing'

const HOLD_SECONDS = 10
/** Consul adds up to a sixteenth to the wait. */
const HOLD_MS = HOLD_SECONDS * 1070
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

  constructor(
    private readonly agents: Agents,
    private readonly start: string,
    private readonly timeout: number,
    private readonly naps: Naps,
  ) {}

  /** At once the first time and after `reset`. Otherwise at a change, or when the wait runs out. */
  async next(): Promise<Listing<Pair>> {
    let listing: Listing<Pair> | undefined
    if (this.#index > 0) {
      const index = this.#index
      const holdEnds = performance.now() + HOLD_SECONDS * 1000
      this.#alarm = deferred()
      listing = await Promise.race([this.#list(index), this.#alarm.promise])
      // A restore ends the wait early, with the answer from before it.
      if (listing?.index === index && performance.now() < holdEnds) listing = undefined
    }
    listing ??= await this.#list(0)
    // After a restore the index goes back. Waiting on the new, lower one is then just right.
    this.#index = Math.max(1, listing.index)
    this.#canary = quietest(listing.items)
    if (!this.#guarding) void this.#guard()
    return listing
  }

  /** Forgets the last read, and ends the canary's queries. */
  reset(): void {
    this.#index = 0
    this.#canary = undefined
  }

  #list(index: number): Promise<Listing<Pair>> {
    const { query, ...timing } = this.#blockingOn(index)
    return listNames(this.agents, this.start, {
      query: { recurse: '', consistent: '', ...query },
      ...timing,
    })
  }

  async #guard(): Promise<void> {
    this.#guarding = true
    for (let canary; (canary = this.#canary) && !this.naps.ended;) {
      const path = pathOf(canary.Key)
      const request = { method: 'GET', path, ...this.#blockingOn(canary.ModifyIndex) } as const
      const answer = await this.agents.send(request).catch(ignore)
      if (answer?.status === 200) canary.ModifyIndex = answer.index
      else if (answer && this.#canary?.Key === canary.Key) {
        this.reset()
        this.#alarm?.resolve(undefined)
      }
      await this.naps.take(answer ? CANARY_PAUSE_MS : CANARY_RETRY_MS)
    }
    this.#guarding = false
  }

  #blockingOn(index: number): Pick<Request, 'query' | 'holdMs' | 'deadline'> {
    const deadline = Date.now() + this.timeout
    if (index === 0) return { deadline }
    return { query: { index, wait: `${HOLD_SECONDS}s` }, holdMs: HOLD_MS, deadline }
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
