import { ExpiryQueue } from '../../base/expiry-queue'
import { prefixOf } from '../../base/keys'
import { OWN_CLOCK } from '../clock'
import { KeyOrder } from '../key-order'
import { isRenewable, leasesInPlace } from '../leases-in-place'
import { Sinks } from '../sinks'
import {
  type Content,
  hasExpired,
  type RemovalReason,
  type Store,
  type StoreCommit,
  type StoreEntry,
  type StoreScan,
  type StoreSink,
} from '../store'
import type { Bounds } from './bounds'
import { bytesOf, sizeOf } from './size'

type Held = { -readonly [Field in keyof StoreEntry]: StoreEntry[Field] }

/** The tree in this process: a map answers for one key, and a sorted list for a branch. */
export class MemoryStore implements Store {
  readonly exclusive = true
  readonly inMemory = true
  readonly leases = leasesInPlace(this)
  readonly #entries = new Map<string, Held>()
  readonly #order = new KeyOrder(this.#entries)
  readonly #sinks = new Sinks()
  readonly #expiries = new ExpiryQueue(
    (keys) => keys.forEach((key) => this.#remove(key, 'expired')),
    OWN_CLOCK,
  )
  #counters = newCounters()
  /** Counted only once someone has asked, because it is a sixth of the cost of a write. */
  #countedBytes: number | undefined
  // From the clock, so that versions and fencing tokens still grow after a restart.
  #version = Date.now() * 1000

  constructor(
    private readonly bounds?: Bounds,
    /** The `reads` of a write that names none. */
    private readonly reads?: number,
  ) {
    bounds?.start({
      entries: this.#entries,
      bytes: () => this.#bytes,
      keysBelow: (key) => this.#keysBelow(key),
      dropExpired: () => this.#expiries.reportDue(),
      evict: (key) => this.#remove(key, 'evicted'),
    })
  }

  read(keys: readonly string[], _deadline?: number, asUse = false): (StoreEntry | undefined)[] {
    if (asUse && keys.length === 1) return [this.#use(keys[0])]
    return keys.map((key) => (asUse ? this.#use(key) : this.#entries.get(key)))
  }

  scan(scan: StoreScan): StoreEntry[] {
    return this.#order.scan(scan)
  }

  commit({ checks, writes, renews }: StoreCommit): number | false {
    if (checks.length > 0 && !this.#hold(checks)) return false
    if (renews) return this.#renew(checks[0].key, renews)
    this.bounds?.makeRoom(writes)
    if (writes.length === 1 && writes[0].type === 'set') return this.#set(writes[0])
    let version = 0
    for (const write of writes) {
      version = 0
      if (write.type === 'set') version = this.#set(write)
      else if (write.type === 'remove') this.#remove(write.key, write.reason)
      else for (const key of this.#keysBelow(write.key)) this.#remove(key)
    }
    return version
  }

  watch(key: string, sink: StoreSink): () => void {
    this.#expiries.reportDue()
    sink.reset(this.scan({ key }))
    return this.#sinks.add(key, sink)
  }

  close(): void {
    this.#expiries.clear()
    this.bounds?.close()
  }

  stats(reset = false): Record<string, number> {
    const figures = { keys: this.#entries.size, bytes: this.#bytes, ...this.#counters }
    if (reset) this.#counters = newCounters()
    return figures
  }

  get #bytes(): number {
    return (this.#countedBytes ??= sizeOf(this.#entries.values()).bytes)
  }

  #hold(checks: StoreCommit['checks']): boolean {
    return checks.every(({ key, version }) => (this.#entries.get(key)?.version ?? 0) === version)
  }

  #use(key: string): StoreEntry | undefined {
    const entry = this.#entries.get(key)
    if (!entry || (entry.expiresAt !== undefined && hasExpired(entry, Date.now()))) {
      this.#counters.misses++
      return undefined
    }
    this.#counters.hits++
    this.bounds?.used(entry)
    if (entry.reads !== undefined && --entry.reads === 0) this.#remove(key, 'expired')
    return entry
  }

  #set({ key, json, meta, expiresAt, priority, reads = this.reads }: Content): number {
    const old = this.#entries.get(key)
    // The old key's text, which the map and the order already hold, and not a second copy.
    const entry: Held = {
      key: old ? old.key : key,
      json,
      meta,
      expiresAt,
      version: ++this.#version,
    }
    // Only where given: every field costs every key eight bytes.
    if (priority !== undefined) entry.priority = priority
    if (reads || this.reads) entry.reads = reads || Infinity
    this.#entries.set(key, entry)
    if (!old) this.#order.add(key)
    if (this.#countedBytes !== undefined)
      this.#countedBytes += bytesOf(entry) - (old ? bytesOf(old) : 0)
    this.#expiries.set(key, expiresAt)
    this.bounds?.used(entry)
    if (expiresAt !== undefined && expiresAt <= Date.now()) this.#sinks.remove(key, 'expired')
    else this.#sinks.set(entry)
    return entry.version
  }

  #renew(key: string, ttl: number): number | false {
    const [entry, now] = [this.#entries.get(key), Date.now()]
    if (!entry || !isRenewable(entry.expiresAt, ttl, now)) return false
    this.#expiries.set(key, (entry.expiresAt = Math.max(now + ttl, entry.expiresAt ?? 0)))
    this.bounds?.used(entry)
    return 0
  }

  #remove(key: string, reason?: RemovalReason): void {
    const entry = this.#entries.get(key)
    if (!entry) return
    this.#entries.delete(key)
    this.#order.delete(key)
    if (this.#countedBytes !== undefined) this.#countedBytes -= bytesOf(entry)
    this.#expiries.delete(key)
    this.bounds?.forget(key)
    if (reason) this.#counters[reason === 'expired' ? 'expiries' : 'evictions']++
    this.#sinks.remove(key, reason)
  }

  #keysBelow(key: string): string[] {
    return this.scan({ key, from: prefixOf(key) }).map((entry) => entry.key)
  }
}

function newCounters(): Record<'hits' | 'misses' | 'expiries' | 'evictions', number> {
  return { hits: 0, misses: 0, expiries: 0, evictions: 0 }
}
