import type { ErrorInfo } from '../base/errors'
import type { Notes } from './notes'

/** A JSON object kept beside a value. */
export type Meta = Record<string, unknown>

/** All that is known of one key. */
export interface Info<T = unknown> extends Notes {
  /** Whether the key has a value. */
  found: boolean
  /** 0 for a key without a value. It grows with each change, and never comes back. */
  version: number
  /** The value, if there is one. */
  value?: T
  /** When the key expires, in milliseconds since 1970. */
  expiresAt?: number
  /** The meta that was set with the value. */
  meta?: Meta
  /** On a memory store, the priority that was set with the value. */
  priority?: number
  /** On a memory store, the reads that are left, if they are counted. */
  reads?: number
}

/** One key of a `getMany`. */
export interface KeyValue<T = unknown> {
  /** The full key. */
  key: string
  /** The value, if there is one. */
  value?: T
  /** Stands in place of a value that cannot be decoded. */
  error?: ErrorInfo
}

/** A key that has a value. */
export interface Entry<T = unknown> extends Notes {
  /** The full key. */
  key: string
  /** The value. It is missing only where `error` says why. */
  value: T
  /** It grows with each change, and never comes back. */
  version: number
  /** When the key expires, in milliseconds since 1970. */
  expiresAt?: number
  /** The meta that was set with the value. */
  meta?: Meta
  /** Stands in place of a value that cannot be decoded. */
  error?: ErrorInfo
}

/** One page of entries. */
export interface EntryPage<T = unknown> {
  /** In tree order, or as `sortBy` asked. */
  entries: Entry<T>[]
  /** Present only where more follow. Pass it back for the next page. */
  cursor?: string
}

/** One page of a list. */
export interface KeyPage {
  /** Relative to the key asked for, breadth first. */
  keys: string[]
  /** Present only where more follow. Pass it back for the next page. */
  cursor?: string
}

/** Whether a `cas` wrote, and the key's new version if it did. */
export type CasResult = { ok: true; version: number } | { ok: false }
