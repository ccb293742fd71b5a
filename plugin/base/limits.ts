import { RegistryError } from './errors'

/** What one call may carry. The `limits` option overrides any of them. */
export interface Limits {
  /** UTF-8 bytes in a key, with its namespace. */
  keyBytes: number
  /** Segments in a key, with its namespace. */
  keySegments: number
  /** Bytes in a value, as JSON. */
  valueBytes: number
  /** Bytes in a value before the `codec` compresses it, and so the most that one may expand to. */
  decodedBytes: number
  /** Levels of nesting in a value. */
  valueDepth: number
  /** Bytes in a key's `meta`, as JSON. */
  metaBytes: number
  /** Checks and ops in one `txn`, together. */
  txnOps: number
  /** Bytes of keys, values and meta in one `txn`. */
  txnBytes: number
  /** Keys in one `getMany`, `setMany` or `removeMany`. */
  manyKeys: number
  /** Calls waiting on a server at one time. */
  pendingCalls: number
}

export const DEFAULT_LIMITS: Readonly<Limits> = {
  keyBytes: 1024,
  keySegments: 64,
  valueBytes: 500 * 1024,
  decodedBytes: 8 * 1024 * 1024,
  valueDepth: 100,
  // With the largest value, this still fits the 512 KiB of a Consul entry.
  metaBytes: 8 * 1024,
  txnOps: 32,
  txnBytes: 256 * 1024,
  manyKeys: 10_000,
  pendingCalls: 50_000,
}

/** @internal What an entry counts for beyond its text, towards the most that a service reads at once. */
export const ENTRY_OVERHEAD = 64

/** @internal */
export function readTooLarge(largest: number): RegistryError {
  return new RegistryError(
    'too_large',
    `This reads over ${Math.floor(largest / 2 ** 20)} MiB, which is the most that the service's heap ` +
      'allows at once. Ask for fewer keys, page with limit and cursor, or give it a larger heap.',
  )
}

const BEYOND_ASCII = /[\x80-\uffff]/

export function utf8Length(text: string): number {
  if (!BEYOND_ASCII.test(text)) return text.length
  let bytes = text.length
  for (let i = 0; i < text.length; i++) {
    const unit = text.charCodeAt(i)
    if (unit >= 0x80) bytes += unit < 0x800 || (unit >= 0xd800 && unit <= 0xdfff) ? 1 : 2
  }
  return bytes
}

/** Counts only where the length alone cannot tell: a code unit takes one to three bytes. */
export function exceedsBytes(text: string, limit: number): boolean {
  return text.length * 3 > limit && (text.length > limit || utf8Length(text) > limit)
}

/** @internal The highest priority, which locks and registrations have. */
export const NEVER_EVICTED = 1_000_000_000

/** @internal For a write that a memory store must keep, whatever its URL says. */
export const KEPT = { reads: 0, priority: NEVER_EVICTED }
