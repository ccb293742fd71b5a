import { allOf } from '../../base/awaitable'
import { codeOf, quote, RegistryError } from '../../base/errors'
import { prefixOf, ROOT } from '../../base/keys'
import { DEFAULT_LIMITS } from '../../base/limits'
import { Turns } from '../../base/turns'
import { clockOf } from '../../stores/clock'
import { MOST_STEPS } from '../../stores/hidden'
import type { Content, Store, StoreEntry, StoreWrite } from '../../stores/store'
import { expiryOf, live } from '../entries'
import type { Amendment } from './amendment'
import { decodeHead, headKey, isNewId, newId, outOfFolder, type Row, valueKey } from './format'
import type { KeyState } from './timeline'
import type { Reach, Stamp } from './types'

/** The version of each key, and of each key's head, in a branch. */
export interface Listing {
  keys: Map<string, number>
  heads: Map<string, number>
}

/** A store reads this many keys and their heads at one instant. */
export const KEYS_AT_ONCE = MOST_STEPS / 2
const MOST_IN_FLIGHT = 1024

/** One store's keys with their histories. */
export class Ledger {
  /** For writes that each read a key first. The values that they hold must fit a service's memory. */
  readonly turns: Turns
  #latest = 0

  /** `largest` is the most that a service reads at once. */
  constructor(
    readonly store: Store,
    largest = Infinity,
  ) {
    const room = Math.floor(largest / DEFAULT_LIMITS.valueBytes)
    this.turns = new Turns(Math.min(Math.max(KEYS_AT_ONCE, room), MOST_IN_FLIGHT))
  }

  /** Gives a call its id and time, unless another store has. */
  sign(stamp: Stamp): void {
    stamp.at ??= this.#latest = Math.max(clockOf(this.store).now(), this.#latest)
    // A client with mounts gives the id, and may give anything.
    if (!isNewId(stamp.id)) stamp.id = newId(stamp.at)
  }

  /** What a `listing` lacks is taken as missing, since Consul is slow to say so. */
  async read(keys: string[], deadline: number, listing?: Listing): Promise<KeyState[]> {
    const names = [
      ...keys.filter((key) => listing?.keys.has(key) !== false),
      ...keys.filter((key) => listing?.heads.has(key) !== false).map(headKey),
    ]
    let entries: (StoreEntry | undefined)[]
    try {
      entries = names.length > 0 ? await this.store.read(names, deadline) : []
    } catch (error) {
      if (codeOf(error) !== 'too_large' || keys.length === 1) throw error
      const half = keys.length >> 1
      const first = await this.read(keys.slice(0, half), deadline, listing)
      return first.concat(await this.read(keys.slice(half), deadline, listing))
    }
    const clock = clockOf(this.store)
    await clock.ready(deadline)
    const found = new Map(names.map((name, i) => [name, entries[i]]))
    const now = clock.now()
    return keys.map((key) => this.#stateOf(key, found.get(key), found.get(headKey(key)), now))
  }

  async readOne(key: string, deadline: number): Promise<KeyState> {
    return (await this.read([key], deadline))[0]
  }

  /** Visits the keys a few at a time, in no order. After a failure it begins no more. */
  async survey(
    keys: string[],
    deadline: () => number,
    listing: Listing | undefined,
    visit: (state: KeyState) => unknown,
  ): Promise<void> {
    await this.inGroups(keys, async (group) => {
      await allOf(
        (await this.read(group, deadline(), listing)).map(async (state) => await visit(state)),
      )
    })
  }

  async inGroups<T>(items: T[], run: (group: T[]) => Promise<void>): Promise<void> {
    let next = 0
    const lane = async (): Promise<void> => {
      try {
        while (next < items.length) await run(items.slice(next, (next += KEYS_AT_ONCE)))
      } catch (error) {
        next = Infinity
        throw error
      }
    }
    await allOf(Array.from({ length: Math.floor(this.turns.size / KEYS_AT_ONCE) }, lane))
  }

  /** Heads first, so that a recorded write which comes meanwhile shows in its head's version. */
  async list(branches: string[], deadline: number): Promise<Listing> {
    const heads = await this.listHeads(branches, deadline)
    const keys = new Map<string, number>()
    for (const branch of branches)
      for (const { key, version } of await this.names(branch, deadline)) keys.set(key, version)
    return { keys, heads }
  }

  async listHeads(branches: string[], deadline: number): Promise<Listing['heads']> {
    const heads = new Map<string, number>()
    for (const branch of branches)
      for (const { key, version } of await this.names(headKey(branch), deadline))
        heads.set(outOfFolder(key), version)
    return heads
  }

  async names(key: string, deadline: number): Promise<StoreEntry[]> {
    return this.store.scan({ key, keysOnly: true }, deadline)
  }

  /** Each row's value. None for a removal, or where its record is missing or damaged. */
  async valuesOf(
    rows: { key: string; row: Row | undefined }[],
    deadline: number,
  ): Promise<(Content | undefined)[]> {
    const names = rows.flatMap(({ key, row }) => (row?.apart ? valueKey(key, row.id) : []))
    const found = names.length > 0 ? await this.store.read(names, deadline) : []
    let next = 0
    return rows.map(({ key, row }) => {
      const { json, meta, damage }: Partial<StoreEntry> = (row?.apart ? found[next++] : row) ?? {}
      if (!row || json === undefined || damage !== undefined) return undefined
      return { key, json, meta, expiresAt: row.expiresAt, priority: row.priority, reads: row.reads }
    })
  }

  /** In commits that fit any store. The head goes first, so that no value is taken for an orphan. */
  async amend(
    { check, writes, values, garbage }: Amendment,
    deadline: number,
  ): Promise<number | false> {
    const version = await this.store.commit({ checks: [check], writes }, deadline)
    if (version !== false) await this.writeEach([...values, ...garbage], deadline)
    return version
  }

  async writeEach(writes: StoreWrite[], deadline: number): Promise<void> {
    await allOf(
      writes.map(async (write) => this.store.commit({ checks: [], writes: [write] }, deadline)),
    )
  }

  #stateOf(
    key: string,
    stored: StoreEntry | undefined,
    head: StoreEntry | undefined,
    now: number,
  ): KeyState {
    const entry = live(stored, now)
    return {
      key,
      version: stored?.version ?? 0,
      entry: entry?.lease ? { ...entry, expiresAt: expiryOf(entry, this.store) } : entry,
      headVersion: head?.version ?? 0,
      head: head && decodeHead(key, head),
      now,
    }
  }
}

export function isWithin(key: string, reach: Reach): boolean {
  if (key === reach.key) return !reach.below && key !== ROOT
  return reach.recurse && key.startsWith(prefixOf(reach.key))
}

export function isDamaged({ head, headVersion }: KeyState): boolean {
  return headVersion > 0 && !head
}

export function damagedHistory(key: string): RegistryError {
  return new RegistryError(
    'corrupt',
    `The history of ${quote(key)} is damaged. The next write starts it again, and purge removes it.`,
  )
}
