import BTree from 'sorted-btree'
import { ExpiryQueue } from '../base/expiry-queue'
import { afterBranch, compareKeys, prefixOf, ROOT } from '../base/keys'
import { Sinks } from './sinks'
import {
  type Content,
  hasExpired,
  type RemovalReason,
  type Store,
  type StoreCommit,
  type StoreEntry,
  type StoreScan,
  type StoreSink,
} from './store'

/**
 * A map answers for one key. A B-tree holds the keys in tree order, where a branch is one stretch,
 * so listing or removing it costs by that branch alone.
 */
export class MemoryStore implements Store {
  readonly exclusive = true
  readonly #entries = new Map<string, StoreEntry>()
  readonly #order = new BTree<string, undefined>(undefined, compareKeys, 64)
  readonly #sinks = new Sinks()
  readonly #expiries = new ExpiryQueue((keys) =>
    keys.forEach((key) => this.#remove(key, 'expired')),
  )
  // From the clock, so that versions and fencing tokens still grow after a restart.
  #version = Date.now() * 1000

  read(keys: readonly string[]): (StoreEntry | undefined)[] {
    return keys.map((key) => this.#entries.get(key))
  }

  scan(scan: StoreScan): StoreEntry[] {
    const { key: branch, from, to, limit = Infinity } = scan
    const start = from !== undefined && compareKeys(from, branch) > 0 ? from : branch
    const last = branch === ROOT ? undefined : afterBranch(branch)
    const end = to !== undefined && (last === undefined || compareKeys(to, last) < 0) ? to : last
    const found: StoreEntry[] = []
    const keys = scan.reverse ? this.#keysBefore(end) : this.#keysFrom(start, scan)
    for (const key of keys) {
      if (
        scan.reverse ? compareKeys(key, start) < 0 : end !== undefined && compareKeys(key, end) >= 0
      )
        break
      if (found.push(this.#entries.get(key) as StoreEntry) >= limit) break
    }
    return found
  }

  commit({ checks, writes }: StoreCommit): number | false {
    for (const { key, version } of checks) {
      if ((this.#entries.get(key)?.version ?? 0) !== version) return false
    }
    let version = 0
    for (const write of writes) {
      version = 0
      if (write.type === 'set') version = this.#set(write)
      else if (write.type === 'remove') this.#remove(write.key, write.reason)
      else {
        const below = this.scan({ key: write.key, from: prefixOf(write.key) })
        for (const entry of below) this.#remove(entry.key)
      }
    }
    return version
  }

  watch(key: string, sink: StoreSink): () => void {
    sink.reset(this.scan({ key }))
    return this.#sinks.add(key, sink)
  }

  close(): void {
    this.#expiries.clear()
  }

  stats(): Record<string, number> {
    return { keys: this.#entries.size }
  }

  #set({ key, json, meta, expiresAt }: Content): number {
    const entry: StoreEntry = { key, json, meta, expiresAt, version: ++this.#version }
    const size = this.#entries.size
    if (this.#entries.set(key, entry).size > size) this.#order.set(key, undefined)
    this.#expiries.set(key, expiresAt)
    this.#sinks.set(entry)
    return entry.version
  }

  #remove(key: string, reason?: RemovalReason): void {
    if (!this.#entries.delete(key)) return
    this.#order.delete(key)
    this.#expiries.delete(key)
    this.#sinks.remove(key, reason)
  }

  *#keysFrom(start: string, { key: branch, shallow }: StoreScan): Generator<string> {
    const now = Date.now()
    const nameAt = prefixOf(branch).length
    let keys = this.#order.keys(start)
    for (let step = keys.next(); !step.done; step = keys.next()) {
      const key = step.value
      yield key
      const slash = shallow ? key.indexOf('/', nameAt) : -1
      if (slash >= 0 && !hasExpired(this.#entries.get(key) as StoreEntry, now)) {
        keys = this.#order.keys(afterBranch(key.slice(0, slash)))
      }
    }
  }

  *#keysBefore(end: string | undefined): Generator<string> {
    for (const [key] of this.#order.entriesReversed(end, undefined, end !== undefined)) yield key
  }
}
