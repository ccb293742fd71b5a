import { forEachAncestor, isAtOrBelow, parentOf, ROOT } from '../../base/keys'
import { backoff, Naps } from '../../base/time'
import type { StoreEntry, StoreSink } from '../store'
import type { Agents } from './agents'
import { BlockingRead } from './blocking-read'
import type { Names, Pair } from './format'
import type { Lapses, Sessions } from './lapses'
import type { Listing } from './listing'
import type { Liveness } from './liveness'
import type { Scanner } from './scanner'

/** Consul gives one client address 200 connections, and other processes share them. */
const MAX_POLLS = 16

export interface WatchParts {
  agents: Agents
  scanner: Scanner
  names: Names
  liveness: Liveness
  lapses: Lapses
  timeout: number
}

/** Which of Consul's keys a watch is about. */
interface View {
  /** What their names begin with, less the URL's prefix. */
  startOf(key: string): string
  decode(pairs: Pair[]): StoreEntry[]
  /** Whether the removal of a tree above is worth a second connection. Registrations undo one. */
  hasCanary?: boolean
}

interface Watch {
  readonly key: string
  readonly sink: StoreSink
  /** The index of its own first read, and the clock's tick when that came back. */
  first?: { index: number; tick: number }
  /** What a poll brought while that read was under way. */
  early?: { index: number; entries: StoreEntry[] }
}

/** One blocking query, asked again and again, for every watch at and below its key. */
interface Poll {
  readonly key: string
  readonly watches: Set<Watch>
  /** Hears of a new watch, while it has none and waits for its canary's query to end. */
  onWatch?: () => void
}

/**
 * Watches by blocking query. When there are too many, they share one on a common ancestor. A query
 * is never aborted, because Consul counts its connection until the wait has run out. So a poll
 * counts, and serves new watches, until its last query has ended.
 */
export class Watches {
  readonly #polls = new Set<Poll>()
  readonly #naps = new Naps()
  /** Also those that a wider one has replaced, and whose queries are still open. */
  #openPolls = 0
  #tick = 0

  constructor(
    private readonly parts: WatchParts,
    private readonly view: View,
  ) {}

  async add(key: string, sink: StoreSink, deadline: number): Promise<() => void> {
    const watch: Watch = { key, sink }
    const stop = (): void => this.#polls.forEach((poll) => poll.watches.delete(watch))
    const start = this.view.startOf(key)
    this.#attach(watch)
    try {
      const { items, index } = await this.parts.scanner.snapshot(key, start, deadline)
      watch.first = { index, tick: ++this.#tick }
      const own = this.view.decode(items).filter((entry) => isAtOrBelow(entry.key, key))
      sink.reset(watch.early && watch.early.index > index ? watch.early.entries : own)
      watch.early = undefined
      return stop
    } catch (error) {
      stop()
      throw error
    }
  }

  close(): void {
    for (const poll of this.#polls) poll.watches.clear()
    this.#naps.end()
  }

  #attach(watch: Watch): void {
    const polls = [...this.#polls]
    const covering = polls.find((poll) => isAtOrBelow(watch.key, poll.key))
    if (covering) {
      covering.watches.add(watch)
      return covering.onWatch?.()
    }

    // A poll on the root serves every later watch, so there are never more than two extra ones.
    let key = this.#openPolls > MAX_POLLS ? ROOT : watch.key
    if (this.#openPolls === MAX_POLLS) {
      while (key !== ROOT && !polls.some((poll) => isAtOrBelow(poll.key, key))) key = parentOf(key)
    }
    const wider: Poll = { key, watches: new Set([watch]) }
    for (const poll of polls.filter((poll) => isAtOrBelow(poll.key, key))) {
      for (const moved of poll.watches) wider.watches.add(moved)
      poll.watches.clear()
      this.#polls.delete(poll)
    }
    this.#polls.add(wider)
    void this.#run(wider)
  }

  async #run(poll: Poll): Promise<void> {
    this.#openPolls++
    const start = this.parts.names.toConsul(this.view.startOf(poll.key))
    const read = new BlockingRead(this.parts, start, this.#naps, this.view.hasCanary)
    while (poll.watches.size > 0) {
      await this.#follow(poll, read)
      read.reset()
      if (poll.watches.size > 0 || !read.guarding) continue
      await Promise.race([read.guarding, new Promise<void>((resolve) => (poll.onWatch = resolve))])
    }
    this.#polls.delete(poll)
    this.#openPolls--
  }

  /** Delivers each change, for as long as the poll has a watch. */
  async #follow(poll: Poll, read: BlockingRead): Promise<void> {
    const { lapses } = this.parts
    let sessions: Sessions = new Map()
    for (let failures = 0; poll.watches.size > 0;) {
      const sentAt = ++this.#tick
      try {
        const listing = await read.next()
        if (!listing) continue
        const expired = sessions.size > 0 ? await lapses.among(sessions, listing.items) : []
        const began = performance.now()
        sessions = lapses.sessionsIn(listing.items)
        if (!this.#deliver(poll, listing, sentAt, expired)) read.reset()
        failures = 0
        // Each change brings the whole branch, so a busy, large one must not take the whole CPU.
        const spent = performance.now() - began
        if (spent > 1) await this.#naps.take(Math.min(8 * spent, 250))
      } catch {
        for (const watch of poll.watches) if (watch.first) watch.sink.stale()
        // A lease that ended meanwhile may have been given up, and not have run out.
        sessions = new Map()
        read.reset()
        await this.#naps.take(backoff(failures++, 50, 1000))
      }
    }
  }

  /** False where a watch may have been left behind, so that the branch must be read again. */
  #deliver(
    poll: Poll,
    { items, index }: Listing<Pair>,
    sentAt: number,
    expired: string[],
  ): boolean {
    if (poll.watches.size === 0) return true
    let certain = true
    const branches = new Map<string, StoreEntry[]>()
    for (const { key } of poll.watches) branches.set(key, [])
    for (const entry of this.view.decode(items)) {
      forEachAncestor(branches, entry.key, (branch) => branch.push(entry))
    }
    for (const watch of poll.watches) {
      const entries = branches.get(watch.key) ?? []
      if (!watch.first) watch.early = { index, entries }
      // A query that overlapped the watch's own read may be the older of the two.
      else if (sentAt > watch.first.tick || index > watch.first.index) {
        for (const key of expired.flatMap((name) => this.parts.names.fromConsul(name) ?? []))
          if (isAtOrBelow(key, watch.key)) watch.sink.remove(key, 'expired')
        watch.sink.reset(entries)
      }
      // A lower index may also be the newer, after a restore or the deletion of a tree.
      else if (index < watch.first.index) certain = false
    }
    return certain
  }
}
