/** How often the free memory is looked at, while the store is idle and while it is written. */
export const GAUGE_EVERY_MS = 1000
const GAUGE_EVERY_BYTES = 1024 * 1024
/** Evicted keys free their memory only later, so the store shrinks in steps and not all at once. */
const SHARE_PER_STEP = 0.1

/** Lowers what a store may hold while too little memory is free. */
export class Pressure {
  #ceiling = Infinity
  #gaugedAt = -Infinity
  #gaugedBytes = 0

  constructor(
    private readonly leastFree: number,
    private readonly freeMemory: () => number,
  ) {
    // Fails the start where it cannot be told.
    freeMemory()
  }

  /** The most bytes that a store which holds these may hold now. */
  ceiling(bytes: number): number {
    const now = performance.now()
    const isDue = now - this.#gaugedAt >= GAUGE_EVERY_MS * 0.9
    if (!isDue && bytes - this.#gaugedBytes < GAUGE_EVERY_BYTES) return this.#ceiling
    this.#gaugedAt = now
    this.#gaugedBytes = bytes
    const shortfall = this.leastFree - this.freeMemory()
    this.#ceiling = shortfall > 0 ? bytes - Math.min(shortfall, bytes * SHARE_PER_STEP) : Infinity
    return this.#ceiling
  }
}
