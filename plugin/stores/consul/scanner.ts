import { Batcher } from '../../base/batcher'
import { codeOf } from '../../base/errors'
import { compareKeys, isAtOrBelow, prefixOf } from '../../base/keys'
import { keysAtOnce, ScanMeter } from '../scan-meter'
import type { StoreEntry, StoreScan } from '../store'
import type { Agents } from './agents'
import type { Names, Pair } from './format'
import { type Listing, listNames, type ListRequest } from './listing'
import { getPair } from './plain-reads'
import type { Reader } from './reader'
import { OnlyGets } from './refusals'
import { unreadable } from './txn'

interface Lookup {
  id: string
  branch: string
  /** What the wanted names start with. */
  start: string
  request: Omit<ListRequest, 'deadline'>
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
    const { key: branch, from, to, limit, reverse, keysOnly } = scan
    const { readMode, turnstile } = this.agents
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
        { query: { recurse: '', ...readMode }, keysOnly, needsNoIndex: true },
        deadline,
      )
      const entries = this.names.decodeAll(items, keysOnly).filter((entry) => inRange(entry.key))
      return entries.sort((a, b) => inOrder(a.key, b.key))
    }

    // For a page, the names alone and then a few values are far less than the whole branch.
    const { items } = await this.#list<string>(
      branch,
      start,
      { query: { keys: '', ...readMode } },
      deadline,
    )
    const keys = items
      .flatMap((name) => this.names.fromConsul(name) ?? [])
      .filter(inRange)
      .sort(inOrder)
    const page: StoreEntry[] = []
    const meter = new ScanMeter(turnstile.largest)
    const step = Math.min(limit, keysAtOnce(turnstile.largest))
    for (let at = 0; at < keys.length && page.length < limit; at += step) {
      for (const entry of await this.reader.read(keys.slice(at, at + step), deadline)) {
        if (!entry || page.length === limit) continue
        page.push(meter.count(keysOnly ? { ...entry, json: '', meta: undefined } : entry))
      }
    }
    return page
  }

  /** All of `branch` whose name begins with `start`, and never an outdated view. */
  snapshot(branch: string, start: string, deadline: number): Promise<Listing<Pair>> {
    return this.#list(branch, start, { query: { recurse: '', consistent: '' } }, deadline)
  }

  close(): void {
    this.#batcher.close()
  }

  #list<T>(
    branch: string,
    start: string,
    request: Lookup['request'],
    deadline: number,
  ): Promise<Listing<T>> {
    const id = JSON.stringify([start, request])
    let listing = this.#queued.get(id)
    if (!listing) {
      listing = this.#batcher.add({ id, branch, start, request }, { count: 1, bytes: 0 }, deadline)
      this.#queued.set(id, listing)
      listing.catch(() => this.#queued.get(id) === listing && this.#queued.delete(id))
    }
    return listing as Promise<Listing<T>>
  }

  async #fetch(lookup: Lookup, deadline: number): Promise<Listing<unknown>> {
    const { id, branch, start, request } = lookup
    this.#queued.delete(id)
    const name = this.names.toConsul(start)
    const listing = await listNames(this.agents, name, { ...request, deadline })
    // To a token that may read none of it, Consul shows a branch as empty.
    if (listing.items.length > 0 || (await this.#isReadable(branch, deadline))) return listing
    throw this.agents.denied(branch)
  }

  async #isReadable(branch: string, deadline: number): Promise<boolean> {
    const { agents } = this
    const names = [branch, prefixOf(branch)].map((key) => this.names.toConsul(key))
    try {
      const asked = names.map((name) => name || '/')
      if (agents.mayPut) return (await unreadable(agents, asked, deadline)).length < names.length
    } catch (error) {
      if (!(error instanceof OnlyGets)) throw error
    }
    for (const name of names) {
      try {
        await getPair(agents, name || '.alive', deadline)
        return true
      } catch (error) {
        // There is no way to ask about a name that fits no URL.
        if (codeOf(error) === 'unsupported') return true
        if (codeOf(error) !== 'denied') throw error
      }
    }
    return false
  }
}
