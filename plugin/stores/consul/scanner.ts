import { Batcher } from '../../base/batcher'
import { compareKeys, isAtOrBelow, prefixOf } from '../../base/keys'
import type { StoreEntry, StoreScan } from '../store'
import type { Agents, Request } from './agents'
import type { Names, Pair } from './format'
import { type Listing, listNames } from './listing'
import type { Reader } from './reader'
import { unreadable } from './txn'

interface Lookup {
  id: string
  branch: string
  /** What the wanted names start with. */
  start: string
  query: Request['query']
}

const LANES = 16

/** Reads whole branches. Consul has no ranges, so a scan costs by its branch, whatever its limit. */
export class Scanner {
  readonly #batcher: Batcher<Lookup, Listing<unknown>>
  /** Lookups that have not been sent yet, so their answer is fresh for whoever asks the same. */
  readonly #queued = new Map<string, Promise<Listing<unknown>>>()

  constructor(
    private readonly agents: Agents,
    private readonly names: Names,
    private readonly reader: Reader,
  ) {
    this.#batcher = new Batcher({
      server: agents.name,
      writes: false,
      lanes: LANES,
      maxCount: 1,
      maxBytes: Infinity,
      send: async ([job]) => job.resolve(await this.#fetch(job.input, job.deadline)),
    })
  }

  async scan(scan: StoreScan, deadline: number): Promise<StoreEntry[]> {
    const { key: branch, from, to, limit, reverse } = scan
    const belowOnly = from !== undefined && compareKeys(from, branch) > 0
    const start = belowOnly ? prefixOf(branch) : branch
    const inRange = (key: string): boolean =>
      isAtOrBelow(key, branch) &&
      (from === undefined || compareKeys(key, from) >= 0) &&
      (to === undefined || compareKeys(key, to) < 0)
    const inOrder = (a: string, b: string): number =>
      reverse ? compareKeys(b, a) : compareKeys(a, b)

    if (limit === undefined || scan.shallow) {
      const { items } = await this.#list<Pair>(
        branch,
        start,
        { recurse: '', ...this.agents.readMode },
        deadline,
      )
      const entries = this.names
        .decodeAll(items, scan.keysOnly)
        .filter((entry) => inRange(entry.key))
      return entries.sort((a, b) => inOrder(a.key, b.key))
    }

    // For a page, the names alone and then a few values are far less than the whole branch.
    const { items } = await this.#list<string>(
      branch,
      start,
      { keys: '', ...this.agents.readMode },
      deadline,
    )
    const keys = items
      .flatMap((name) => this.names.fromConsul(name) ?? [])
      .filter(inRange)
      .sort(inOrder)
    const page: StoreEntry[] = []
    for (let at = 0; at < keys.length && page.length < limit; at += limit) {
      for (const entry of await this.reader.read(keys.slice(at, at + limit), deadline)) {
        if (entry) page.push(entry)
      }
    }
    return page
  }

  /** All of `branch` whose name begins with `start`, and never an outdated view. */
  snapshot(branch: string, start: string, deadline: number): Promise<Listing<Pair>> {
    return this.#list(branch, start, { recurse: '', consistent: '' }, deadline)
  }

  close(): void {
    this.#batcher.close()
  }

  #list<T>(
    branch: string,
    start: string,
    query: Request['query'],
    deadline: number,
  ): Promise<Listing<T>> {
    const id = JSON.stringify([start, query])
    let listing = this.#queued.get(id)
    if (!listing) {
      listing = this.#batcher.add({ id, branch, start, query }, { count: 1, bytes: 0 }, deadline)
      this.#queued.set(id, listing)
      listing.catch(() => this.#queued.get(id) === listing && this.#queued.delete(id))
    }
    return listing as Promise<Listing<T>>
  }

  async #fetch({ id, branch, start, query }: Lookup, deadline: number): Promise<Listing<unknown>> {
    this.#queued.delete(id)
    const listing = await listNames(this.agents, this.names.toConsul(start), { query, deadline })
    if (listing.items.length > 0) return listing
    // To a token that may read none of it, Consul shows a branch as empty.
    const names = [branch, prefixOf(branch)].map((key) => this.names.toConsul(key) || '/')
    if ((await unreadable(this.agents, names, deadline)).length < names.length) return listing
    throw this.agents.denied(branch)
  }
}
