import { DEFAULT_LIMITS, ENTRY_OVERHEAD, readTooLarge } from '../base/limits'
import type { Content } from './store'

export function bytesOf({ key, json, meta }: Content): number {
  return key.length + json.length + (meta?.length ?? 0) + ENTRY_OVERHEAD
}

/** How many values may be asked for before their sizes are known. Up to 64 must be read together. */
export function keysAtOnce(largest: number): number {
  return Math.max(64, Math.floor(largest / DEFAULT_LIMITS.valueBytes))
}

/** Ends a read that has grown past what a service can hold. */
export class ScanMeter {
  #bytes = 0

  constructor(private readonly largest: number) {}

  count<T extends Content>(entry: T): T {
    if ((this.#bytes += bytesOf(entry)) > this.largest) throw readTooLarge(this.largest)
    return entry
  }
}
