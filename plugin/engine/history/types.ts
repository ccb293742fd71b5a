import type { ErrorInfo } from '../../base/errors'
import type { Meta } from '../replies'

/** One change in a key's history, with the state that it left. */
export interface PastChange<T = unknown> {
  /** The keys that one call changed share it. */
  id: string
  /** The full key. */
  key: string
  /** Whether the key got a value or lost it. */
  type: 'set' | 'remove'
  /** Milliseconds since 1970, by the store's clock. */
  at: number
  /** The name of the token that made it. */
  by?: string
  /** The value that it set. */
  value?: T
  /** The meta that was set with the value. */
  meta?: Meta
  /** When that value was to expire, in milliseconds since 1970. */
  expiresAt?: number
  /** Why the key went, where no caller removed it. */
  reason?: 'expired'
  /** Its writer kept no history, so `at` is only when the change was noticed. */
  unrecorded?: true
  /** Stands in place of a value that cannot be decoded. */
  error?: ErrorInfo
}

/** What a rollback did, or with `dryRun` would do. */
export interface RollbackResult {
  /** The id of the change that it undid, or went back to. */
  change?: string
  /** The time of that change. */
  at?: number
  /** How many keys got an earlier value. */
  restored: number
  /** How many keys were removed, because they had no value then. */
  removed: number
  /**
   * The keys that it left as they are. `changed`: a later write came. `expired`: the earlier value's
   * time is over. `unknown`: history does not reach back so far. `damaged`: the record is unreadable.
   * `live`: it is a lock or a registration, which only its process may write.
   */
  left: { key: string; reason: 'changed' | 'expired' | 'unknown' | 'damaged' | 'live' }[]
  /** With `dryRun`: each write that it would make. */
  entries?: { key: string; type: 'set' | 'remove'; value?: unknown; error?: ErrorInfo }[]
}

/** A key's history on its way to another store. */
export interface MovedHistory {
  /** How many changes are kept. */
  keep: number
  /** For how many milliseconds it outlives its key. */
  keepRemoved: number
  /** Older changes were dropped. */
  cut?: boolean
  /** Newest first. `json` and `meta` are the stored JSON text, and a removal has neither. */
  rows: {
    id: string
    at: number
    by?: string
    json?: string
    meta?: string
    expiresAt?: number
    unrecorded?: true
    expired?: true
    damaged?: true
  }[]
}

/** A key, a branch, or only what is below the branch's key. */
export interface Reach {
  key: string
  recurse: boolean
  below?: boolean
}

export interface Rollback extends Reach {
  /** A change's id, or a time. */
  to?: string | number
  change?: string
  dryRun: boolean
  values?: boolean
  /** With no such change on record, the reply says so and the call does not fail: another store may have it. */
  $optional?: true
}

export interface RollbackAnswer extends RollbackResult {
  /** With `$optional`: why there is nothing to roll back. */
  nothing?: string
}

/** What the rows of one call share. The first store to record it fills in `id` and `at`. */
export interface Stamp {
  by?: string
  id?: string
  at?: number
  undoes?: string
}
