import { Batcher } from '../../base/batcher'
import { codeOf } from '../../base/errors'
import { compareKeys, isAtOrBelow, justAfter, prefixOf } from '../../base/keys'
import { isHidden } from '../hidden'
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
  /** `narrowsTo` keeps two that narrow differently from sharing an answer. */
  request: Omit<ListRequest, 'deadline'> & { narrowsTo?: unknown }
}

const LANES = 16
/** Beyond a page's limit, for keys that turn out to have expired. */
const SPARE_NAMES = 1000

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
    const { limit, keysOnly } = scan
    if (limit !== undefined && !scan.shallow) return this.#page(scan, limit, deadline)
    const query = { recurse: '', ...this.agents.readMode }
    const request = { query, keysOnly, needsNoIndex: true }
    const { items } = await this.#list<Pair>(scan.key, startOf(scan), request, deadline)
    const entries = this.names.decodeAll(items, keysOnly).filter(({ key }) => inRange(key, scan))
    return entries.sort((a, b) => inOrder(a.key, b.key, scan))
  }

  /** All of `branch` whose name begins with `start`, and never an outdated view. */
  snapshot(branch: string, start: string, deadline: number): Promise<Listing<Pair>> {
    return this.#list(branch, start, { query: { recurse: '', consistent: '' } }, deadline)
  }

  close(): void {
    this.#batcher.close()
  }

  /** The names alone and then a few values are far less than the whole branch. */
  async #page(scan: StoreScan, limit: number, deadline: number): Promise<StoreEntry[]> {
    const { largest } = this.agents.turnstile
    const page: StoreEntry[] = []
    const meter = new ScanMeter(largest)
    const step = Math.min(limit, keysAtOnce(largest))
    const most = largest === Infinity ? Infinity : limit + SPARE_NAMES
    for (let rest = scan; ;) {
      const keys = await this.#firstKeys(rest, most, deadline)
      for (let at = 0; at < keys.length && page.length < limit; at += step) {
        for (const entry of await this.reader.read(keys.slice(at, at + step), deadline)) {
          if (!entry || page.length === limit) continue
          page.push(meter.count(scan.keysOnly ? { ...entry, json: '', meta: undefined } : entry))
        }
      }
      if (page.length === limit || keys.length < most) return page
      const last = keys[keys.length - 1]
      rest = scan.reverse ? { ...rest, to: last } : { ...rest, from: justAfter(last) }
    }
  }

  async #firstKeys(scan: StoreScan, most: number, deadline: number): Promise<string[]> {
    const firstOf = (names: string[]): { name: string; key: string }[] =>
      names
        .flatMap((name) => {
          const key = this.names.fromConsul(name)
          return key !== undefined && inRange(key, scan) ? { name, key } : []
        })
        .sort((a, b) => inOrder(a.key, b.key, scan))
        .slice(0, most)
    const narrow = (names: string[]): string[] => firstOf(names).map(({ name }) => name)
    const query = { keys: '', ...this.agents.readMode }
    const request = most === Infinity ? { query } : { query, narrow, narrowsTo: [scan, most] }
    const { items } = await this.#list<string>(scan.key, startOf(scan), request, deadline)
    return firstOf(items).map(({ key }) => key)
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
    const hidden = (each: string): boolean => isAtOrBelow(this.names.fromConsul(each) ?? '', branch)
    const listing = await listNames(this.agents, name, {
      ...request,
      ...(isHidden(branch) && { hidden }),
      deadline,
    })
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

function startOf({ key, from }: StoreScan): string {
  return from !== undefined && compareKeys(from, key) > 0 ? prefixOf(key) : key
}

function inRange(key: string, { key: branch, from, to }: StoreScan): boolean {
  return (
    isAtOrBelow(key, branch) &&
    (from === undefined || compareKeys(key, from) >= 0) &&
    (to === undefined || compareKeys(key, to) < 0)
  )
}

function inOrder(a: string, b: string, { reverse }: StoreScan): number {
  return reverse ? compareKeys(b, a) : compareKeys(a, b)
}
