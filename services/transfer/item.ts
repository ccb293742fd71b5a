import type { Meta } from '../../plugin/api'
import { isProcessKey } from '../../plugin/internal'

/** One key of an input. */
export interface Item {
  key: string
  /** The namespace that it was exported from, if there was one. */
  namespace?: string
  /** Where the input names it. */
  line: number
  value?: unknown
  /** Milliseconds since 1970. */
  expiresAt?: number
  meta?: Meta
  /** It stood on a lease. */
  isLeased?: boolean
  /** Stands in place of a value that the store of origin could not decode, and says why. */
  unreadable?: string
}

/** An input whose format is known. */
export interface Reading {
  /** True for a dump of a store, whose values are already encoded and whose expiry is stated. */
  verbatim: boolean
  /** From the start each time, since an import reads once to check and again to write. */
  items(): Iterable<Item> | AsyncIterable<Item>
}

/** Tells the user of something that is no error. */
export type Note = (text: string) => void

/** Whether a key is a lock or a registration, to the clients of the namespace with this prefix or to others. */
export function isLiveIn(
  prefix: string,
  entry: Pick<Item, 'key' | 'value' | 'expiresAt'>,
  at?: number,
): boolean {
  return (
    isProcessKey(entry, at) ||
    (prefix !== '' && isProcessKey({ ...entry, key: prefix + entry.key }, at))
  )
}
