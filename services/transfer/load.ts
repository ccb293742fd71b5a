import { connect, type Limits, type NewEntry, type Options } from '../../plugin/api'
import {
  compareKeys,
  isAtOrBelow,
  messageOf,
  parseBranch,
  parseLimits,
  prefixOf,
  quote,
  type Tree,
} from '../../plugin/internal'
import { adding, counted, Flaw, grouped } from './flaw'
import { isLiveIn, type Item, type Note, type Reading } from './item'
import { NamesSeen } from './names-seen'
import { duplicate } from './nodes'
import type { Resealer } from './resealer'
import { asStored, namespaceOf, without } from './store-options'

const BATCH_KEYS = 1000
const BATCH_BYTES = 512 * 1024

export interface LoadRules {
  /** The key that the input goes below. */
  key?: string
  skipUnreadable?: boolean
  /** Also writes locks and registrations. */
  includeLive?: boolean
  resealer: Resealer
  /** Whether `keys` is needed. */
  remembers?: boolean
  note: Note
  /** Hears how many keys a stage has done, and of how many where that is known. */
  progress(stage: 'Checking' | 'Writing', done: number, total?: number): void
}

export interface Tally {
  written: number
  expired: number
  unreadable: number
  /** Locks and registrations. */
  live: number
}

/** Puts an input into a store. No store is opened until all of the input has been checked. */
export class Load {
  /** Those that the store is opened with. */
  readonly options: Options
  readonly branch: string
  /** The input's full keys, once it has been checked with `remembers`. */
  readonly keys = new NamesSeen()
  total = 0
  /** How many of them would be written below the branch. */
  below = 0
  /** How many already begin with the branch's key in the input, and so would have it twice. */
  doubled = 0
  readonly #limits: Limits

  constructor(
    private readonly reading: Reading,
    options: Options,
    private readonly rules: LoadRules,
  ) {
    this.options = reading.verbatim ? asStored(options) : options
    this.#limits = parseLimits(options.limits)
    this.branch = parseBranch(rules.key, this.#limits)
  }

  /** Rehearses each write in memory, which applies the very limits, codec and schemas. */
  async check(): Promise<void> {
    const rehearsal = await connect({
      ...without(this.options, 'mounts', 'history'),
      store: 'memory:',
    })
    let previous = ''
    let ordered = true
    // A dump may be of any size, and its tree order rules out duplicates without remembering its keys.
    const remembers = this.rules.remembers || !this.reading.verbatim
    try {
      for await (const item of this.#items()) {
        const key = this.#keyOf(item)
        ordered &&= compareKeys(previous, key) < 0
        previous = key
        if (remembers) this.#remember(key, item.line)
        const isWritten = item.unreadable === undefined && (item.expiresAt ?? Infinity) > Date.now()
        if (isWritten && !this.#isLive(item) && key !== this.branch) this.below++
        if (isAtOrBelow(item.key, this.branch)) this.doubled++
        if (!this.#isLive(item)) await this.#rehearse(rehearsal, item)
        this.rules.progress('Checking', ++this.total)
      }
    } finally {
      await rehearsal.close()
    }
    if (!ordered && !remembers)
      for await (const item of this.reading.items()) this.#remember(this.#keyOf(item), item.line)
  }

  /** Hands over what `write` would write. */
  preview(show: (entries: NewEntry[]) => Promise<void>): Promise<Tally> {
    return this.#eachBatch(show)
  }

  async write(signal?: AbortSignal): Promise<Tally> {
    const registry = await connect(this.options)
    let written = 0
    try {
      return await this.#eachBatch(async (entries) => {
        signal?.throwIfAborted()
        await registry.setMany(entries)
        this.rules.progress('Writing', (written += entries.length), this.total)
      })
    } catch (error) {
      if (written === 0) throw error
      throw adding(
        error,
        `Before that, ${grouped(written)} of ${counted(this.total)} had been written. ` +
          'It is safe to run the command again.',
      )
    } finally {
      await registry.close()
    }
  }

  /** A dump's values come as their new keys must hold them. */
  #items(): ReturnType<Reading['items']> {
    return this.reading.verbatim ? this.#resealedItems() : this.reading.items()
  }

  async *#resealedItems(): AsyncGenerator<Item> {
    const prefix = prefixOf(namespaceOf(this.options))
    for await (const item of this.reading.items()) {
      const [from, to] = [prefixOf(item.namespace ?? '') + item.key, prefix + this.#keyOf(item)]
      yield item.unreadable
        ? item
        : { ...item, ...(await this.rules.resealer.move(item.value, from, to)) }
    }
  }

  #isLive(item: Item): boolean {
    return (
      !this.rules.includeLive &&
      (item.isLeased === true || isLiveIn(prefixOf(item.namespace ?? ''), item))
    )
  }

  async #rehearse(rehearsal: Tree, item: Item): Promise<void> {
    if (item.unreadable !== undefined) {
      if (this.rules.skipUnreadable) return
      throw new Flaw(`${item.unreadable} Pass --skip-unreadable to go on without it.`, item.line)
    }
    const { key, value, ...options } = this.#toEntry(item)
    try {
      await rehearsal.set(key, value, options)
      await rehearsal.remove(key)
    } catch (error) {
      throw new Flaw(`${quote(String(key))} cannot be stored. ${messageOf(error)}`, item.line)
    }
  }

  #remember(key: string, line: number): void {
    const earlier = this.keys.add(key, line)
    if (earlier !== undefined) throw duplicate(key, earlier, line)
  }

  async #eachBatch(send: (entries: NewEntry[]) => Promise<void>): Promise<Tally> {
    const tally: Tally = { written: 0, expired: 0, unreadable: 0, live: 0 }
    const mostKeys = Math.min(BATCH_KEYS, this.#limits.manyKeys)
    let batch: Item[] = []
    let bytes = 0
    const flush = async (): Promise<void> => {
      // The time left is worked out as late as can be, so that an expiry does not drift.
      const now = Date.now()
      const due = batch.filter(({ expiresAt = Infinity }) => expiresAt > now)
      if (due.length > 0) await send(due.map((item) => this.#toEntry(item)))
      tally.written += due.length
      tally.expired += batch.length - due.length
      batch = []
      bytes = 0
    }
    for await (const item of this.#items()) {
      if (this.#isLive(item)) {
        tally.live++
        continue
      }
      if (item.unreadable !== undefined) {
        this.rules.note(`Skipped: ${item.unreadable}`)
        tally.unreadable++
        continue
      }
      const size = Buffer.byteLength(JSON.stringify([item.key, item.value, item.meta]))
      if (batch.length === mostKeys || bytes + size > BATCH_BYTES) await flush()
      batch.push(item)
      bytes += size
    }
    await flush()
    return tally
  }

  #toEntry(item: Item): NewEntry {
    const { value, meta, expiresAt } = item
    // In a dump, a key without an expiry is permanent, whatever the `ttl` option says.
    const unstated = this.reading.verbatim ? 0 : undefined
    const ttl = expiresAt === undefined ? unstated : Math.max(1, expiresAt - Date.now())
    return { key: this.#keyOf(item), value, meta, ttl }
  }

  #keyOf({ key, line }: Item): string {
    try {
      return parseBranch(prefixOf(this.branch) + key, this.#limits)
    } catch (error) {
      throw new Flaw(messageOf(error), line)
    }
  }
}
