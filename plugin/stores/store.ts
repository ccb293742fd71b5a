import type { Awaitable } from '../base/awaitable'
import type { Clock } from './clock'
import type { Catalog } from './catalog'
import type { Leases } from './leases'

/** What a key holds, already encoded. */
export interface Content {
  /** The full key, checked and in its one spelling. */
  readonly key: string
  /** The value, as JSON text. */
  readonly json: string
  /** The key's meta, as JSON text. */
  readonly meta?: string
  /** When the key expires, in milliseconds since 1970. */
  readonly expiresAt?: number
  /** @internal Of the keys that a memory store may evict, those with the lowest go first. */
  readonly priority?: number
  /** @internal The reads that are left before a key in a memory store expires. In a write, 0 is no limit. */
  readonly reads?: number
  /** @internal On a store that names its leases: the one that the key stands on. */
  readonly lease?: { readonly id: string; readonly ttl: number }
}

/** What a store gives back for a key. */
export interface StoreEntry extends Content {
  /** Above 0. It grows with each change of the key, and is not used again after a removal. */
  readonly version: number
  /** Why the stored bytes could not be decoded, in which case `json` means nothing. */
  readonly damage?: string
}

/** Why a key went, where no caller removed it. */
export type RemovalReason = 'expired' | 'evicted'

/** One change in a commit. `removeBelow` takes all below the key, and leaves the key's own value. */
export type StoreWrite =
  | ({ readonly type: 'set' } & Content)
  | { readonly type: 'remove'; readonly key: string; readonly reason?: RemovalReason }
  | { readonly type: 'removeBelow'; readonly key: string }

/** Writes that take effect in order, all or none. */
export interface StoreCommit {
  /** Versions that must hold first. 0 means no entry, not even an expired one. */
  readonly checks: readonly { readonly key: string; readonly version: number }[]
  /** At least one. */
  readonly writes: readonly StoreWrite[]
  /** @internal In place of writes: at least a ttl from now for the one checked key, whose version stays. */
  readonly renews?: number
  /** @internal It only removes one branch, and may take several steps where one cannot hold it. */
  readonly maySplit?: true
  /** @internal Set by `historyInTree.narrow`: the branches that it removes key by key. */
  readonly byName?: readonly string[]
}

/** A stretch of one branch. In tree order, `/` sorts before every other character. */
export interface StoreScan {
  /** Only entries at and below this key; `''` is the root. */
  readonly key: string
  /** Only entries at or after this place in tree order, which need not be a key. */
  readonly from?: string
  /** Only entries before this place in tree order. */
  readonly to?: string
  /** Last entry first. */
  readonly reverse?: boolean
  /** This many are enough. A store may give more; fewer means that there are no more. */
  readonly limit?: number
  /** A hint: after one unexpired entry at or below a child of `key`, skip the rest of that child. */
  readonly shallow?: boolean
  /** A hint: `json` and `meta` will not be read. */
  readonly keysOnly?: boolean
}

/** Where a store reports on a watched branch. What it says of one key never goes back in time. */
export interface StoreSink {
  /** The whole branch, in any order: first, after any gap, and as often as suits the store. */
  reset(entries: readonly StoreEntry[]): void
  /** One key was written. */
  set(entry: StoreEntry): void
  /** One key went. */
  remove(key: string, reason?: RemovalReason): void
  /** The store lost touch with its server. The next `reset` ends that. */
  stale(): void
}

/**
 * Keeps entries; every rule of the registry is applied above it. A `deadline` is a time in
 * milliseconds since 1970. By then a call has settled, and after it no write is begun. A failure
 * carries one of the registry's error codes. Reads may give expired entries.
 */
export interface Store {
  /** True if the tree lives in this process, so that two services on it would be two trees. */
  readonly exclusive?: boolean
  /** @internal The memory store: it takes a commit of any size, and counts reads. */
  readonly inMemory?: boolean
  /** @internal An expired key stays until something reads it, so a service sweeps. */
  readonly keepsExpired?: boolean
  /** @internal Its root holds other tools' keys too. */
  readonly isShared?: boolean
  /** @internal What judges expiry, where that is not this process's own clock. */
  readonly clock?: Clock
  /** @internal Registrations on a store without these are written again and again. */
  readonly leases?: Leases
  /** @internal Where watching a whole branch costs by its size: ways to follow less. */
  readonly outlines?: Outlines
  /** @internal Where the store has a list of services of its own. */
  readonly catalog?: Catalog
  /** @internal Where a key's history lies beside the key, so that the server's rules for it cover both. */
  readonly historyInTree?: {
    /** The same commit, with removals that go round all history, and that which the `recorded` keys will get. */
    narrow(commit: StoreCommit, deadline: number, recorded: string[]): Promise<StoreCommit>
    /** Looks for history that is still where version 1.1 kept it, and begins to move it. */
    migrate?(deadline: number): Promise<void>
  }
  /** @internal Where the server can say so: which servers hold the tree, and where in them. */
  readonly location?: (deadline: number) => Promise<string>
  /**
   * The entry of each key, in the order asked. Up to 64 keys are read at one instant. `asUse` is a
   * hint for a cache: a caller asked for these values.
   */
  read(
    keys: readonly string[],
    deadline: number,
    asUse?: boolean,
  ): Awaitable<(StoreEntry | undefined)[]>
  /** Entries in tree order. Without a `limit` they are read at one instant. */
  scan(scan: StoreScan, deadline: number): Awaitable<StoreEntry[]>
  /** False if a check failed. Otherwise a number: after checks, the version of a last write that is a set. */
  commit(commit: StoreCommit, deadline: number): Awaitable<number | false>
  /** Calls `sink.reset` with a fresh read, then gives a function that ends the watch. */
  watch(key: string, sink: StoreSink, deadline: number): Awaitable<() => void>
  /** Lets go of everything that keeps a process alive. */
  close(): Awaitable<void>
  /** Figures that cost nothing to give, such as `keys`. After a `reset`, counters start at 0. */
  stats?(reset?: boolean): Record<string, number>
}

/** @internal */
export interface Outlines {
  /** As `Store.watch`, for less than the whole branch. */
  watch(key: string, scope: Scope, sink: StoreSink, deadline: number): Awaitable<() => void>
  /** Writes one line of a branch's outline, or with no `json` removes it. No list ever shows it. */
  write(key: string, line: string, json: string | undefined, deadline: number): Promise<void>
}

/**
 * What a watcher can do with, if that costs less than the whole branch: all `below` its key,
 * or its `outline`, whose lines come as entries below it.
 */
export type Scope = 'below' | 'outline'

export function hasExpired(entry: Pick<Content, 'expiresAt'>, now: number): boolean {
  return entry.expiresAt !== undefined && entry.expiresAt <= now
}
