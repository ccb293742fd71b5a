import type { Key } from '../base/keys'
import type { Duration } from '../base/time'
import type { MovedHistory, PastChange, RollbackResult } from '../engine/history/types'
import type { CasResult, EntryPage, Info, KeyPage, KeyValue, Meta } from '../engine/replies'

/** Patterns written as text give flags as text, so all of these count. */
export type Flag = boolean | 'true' | 'false' | 1 | 0 | '1' | '0'

/** What may go with any written value. */
export interface WriteOptions {
  /** How long the key lives, or until when. 0 makes it permanent, whatever the `ttl` option says. */
  ttl?: Duration | Date
  /** The key expires once nobody has read or written it for this long. A `ttl` still ends it. */
  idle?: Duration
  /** A JSON object kept beside the value. A write without one drops the old one. */
  meta?: Meta
  /** Where a memory store evicts, keys with the lowest go first, and those with 1e9 never. The default is 0. */
  priority?: number
  /** The key expires after this many reads, or with 0 never. Only a memory store counts them. */
  reads?: number
}

/** What may go with a `set`. */
export interface SetOptions extends WriteOptions {
  /** Keeps the expiry of a key that exists. `ttl` then applies to a new key only. */
  keepTtl?: Flag
}

/** What may go with any removal. */
export interface CountOptions {
  /** Replies with how many keys went. */
  count?: Flag
}

/** What may go with a `remove`. */
export interface RemoveOptions extends CountOptions {
  /** Also removes everything below the key. */
  recurse?: Flag
  /** Allows it to empty a whole mounted store. */
  all?: Flag
}

/** Asks for one page of a longer answer. */
export interface PageOptions {
  /** The most to give. */
  limit?: number
  /** How many to pass over first, in place of a cursor. */
  offset?: number
  /** The cursor that the page before gave. */
  cursor?: string
}

/** What may go with a `list`. */
export interface ListOptions extends PageOptions {
  /** Lists every level, breadth first. */
  recurse?: Flag
}

/** Picks keys by name. */
export interface MatchOptions {
  /** A glob on the full key: `*` stays inside a segment, and `**` crosses them. */
  match?: string
}

/** Picks and orders entries. */
export interface RangeOptions extends MatchOptions {
  /** The first full key to give, in tree order. */
  from?: Key
  /** The full key to stop before, in tree order. */
  to?: Key
  /** With the option `timestamps`: oldest first, in place of tree order. It reads the whole branch. */
  sortBy?: 'createdAt' | 'updatedAt'
  /** Gives the same entries, last first. */
  reverse?: Flag
}

/** One key of a `setMany`. */
export interface NewEntry extends WriteOptions {
  /** The full key. */
  key: Key
  /** Any JSON value. */
  value: unknown
}

/** Writes that take effect together, if every check holds. */
export interface Transaction {
  /** The version that each key must have; 0 for a key without a value. */
  checks?: { key: Key; version: number }[]
  /** The writes, in order. */
  ops: (({ cmd: 'set' } & NewEntry & SetOptions) | { cmd: 'remove'; key: Key; recurse?: Flag })[]
}

/** What may go with a `purge`. */
export interface PurgeOptions {
  /** Takes in everything below the key. */
  recurse?: Flag
  /** With `recurse`, leaves the key itself out. */
  below?: Flag
}

/** What may go with a `rollback`. */
export interface RollbackOptions extends PurgeOptions {
  /** The state to go back to: the id of the change that left it, or a time. */
  to?: string | number | Date
  /** The id of the change to undo, in place of the last. Keys that have changed since are left. */
  change?: string
  /** Changes nothing, and lists the writes in `entries`. */
  dryRun?: Flag
  /** With `dryRun`, lists their values too. */
  values?: Flag
}

/** This instance's counters, and what its store can tell cheaply. */
export interface Stats {
  /** Calls made. */
  calls: number
  /** Calls that failed. */
  errors: number
  /** Calls waiting on a server now. */
  pending: number
  /** Watchers now. */
  watchers: number
  /** Keys in the store, where it can tell cheaply and there is no namespace. */
  keys?: number
  /** On a memory store: the bytes of its keys, values and meta. */
  bytes?: number
  /** With a `cache`: keys that it answered for. Otherwise, on a memory store: keys read that had a value. */
  hits?: number
  /** With a `cache`: keys that it had to fetch. Otherwise, on a memory store: keys read that had none. */
  misses?: number
  /** On a memory store: keys that expired. */
  expiries?: number
  /** On a memory store: keys dropped to make room. */
  evictions?: number
}

/** Each command's arguments and reply. A removal that is given `count` replies `{ count }` instead. */
export interface Commands {
  set: { args: NewEntry & SetOptions; reply: undefined }
  get: { args: { key: Key }; reply: { value: unknown } }
  list: { args: { key?: Key } & ListOptions; reply: KeyPage }
  remove: { args: { key: Key } & RemoveOptions; reply: undefined }
  has: { args: { key: Key }; reply: { found: boolean } }
  info: { args: { key: Key; peek?: Flag }; reply: Info }
  getMany: { args: { keys: readonly Key[] }; reply: { entries: KeyValue[] } }
  setMany: { args: { entries: readonly NewEntry[] }; reply: undefined }
  removeMany: { args: { keys: readonly Key[] } & CountOptions; reply: undefined }
  entries: { args: { key?: Key } & RangeOptions & PageOptions; reply: EntryPage }
  count: { args: { key?: Key } & MatchOptions; reply: { count: number } }
  cas: { args: NewEntry & { version: number }; reply: CasResult }
  txn: { args: Transaction; reply: { ok: boolean } }
  incr: {
    args: { key: Key; by?: number } & Pick<WriteOptions, 'ttl' | 'idle'>
    reply: { value: number }
  }
  take: { args: { key: Key }; reply: { value: unknown } }
  expire: { args: { key: Key; ttl: Duration | Date }; reply: { found: boolean } }
  lease: {
    args: { key: Key; value: unknown; ttl: Duration; lease?: string }
    reply: { ok: true; version: number; lease?: string } | { ok: false }
  }
  renew: {
    args: { keys: { key: Key; version: number }[]; ttl: Duration; lease?: string; verify?: Flag }
    reply: { state: 'renewed' | 'elsewhere' | 'ended'; lost: number[] }
  }
  revoke: { args: { key: Key; lease: string }; reply: { found: boolean } }
  history: { args: { key: Key; limit?: number }; reply: { changes: PastChange[] } }
  rollback: { args: { key: Key } & RollbackOptions; reply: RollbackResult }
  purge: { args: { key: Key } & PurgeOptions; reply: { count: number } }
  exportHistory: {
    args: { key: Key } & PurgeOptions
    reply: { entries: { key: string; history?: MovedHistory }[] }
  }
  importHistory: { args: { key: Key; history: MovedHistory }; reply: { ok: boolean } }
  clear: { args: { all?: Flag; key?: Key } & CountOptions; reply: undefined }
  stats: { args: { reset?: Flag }; reply: Stats }
}

/** The name of a command: the `cmd` of its pattern. */
export type CommandName = keyof Commands
