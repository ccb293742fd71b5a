import type { StoreEntry } from '../../stores/store'
import type { Reads } from './instants'
import type { CacheSettings } from './options'
import type { Witness } from './witnesses'

/** One answer of the store. */
export interface Slot {
  readonly key: string
  /** None where the key had no value. */
  readonly entry: StoreEntry | undefined
  readonly witness: Witness
  readonly reads: Reads
  /** By `performance.now()`. */
  readonly usableUntil: number
  readonly bytes: number
  /** Its neighbours in the order of use. */
  older?: Slot
  newer?: Slot
}

/** The answers that are held, within the bounds. A list, because moving a key in a Map costs more than a hit. */
export class Slots {
  readonly #byKey = new Map<string, Slot>()
  #oldest: Slot | undefined
  #newest: Slot | undefined
  #bytes = 0

  constructor(private readonly most: Pick<CacheSettings, 'maxKeys' | 'maxBytes'>) {}

  get(key: string): Slot | undefined {
    return this.#byKey.get(key)
  }

  keys(): Iterable<string> {
    return this.#byKey.keys()
  }

  used(slot: Slot): void {
    this.#unlink(slot)
    this.#link(slot)
  }

  add(slot: Slot): void {
    const { maxKeys, maxBytes } = this.most
    this.delete(slot.key)
    if (slot.bytes > maxBytes) return
    this.#byKey.set(slot.key, slot)
    this.#bytes += slot.bytes
    this.#link(slot)
    while (this.#byKey.size > maxKeys || this.#bytes > maxBytes)
      this.delete((this.#oldest as Slot).key)
  }

  delete(key: string): void {
    const slot = this.#byKey.get(key)
    if (!slot) return
    this.#byKey.delete(key)
    this.#bytes -= slot.bytes
    this.#unlink(slot)
  }

  #link(slot: Slot): void {
    slot.older = this.#newest
    slot.newer = undefined
    if (this.#newest) this.#newest.newer = slot
    else this.#oldest = slot
    this.#newest = slot
  }

  #unlink({ older, newer }: Slot): void {
    if (older) older.newer = newer
    else this.#oldest = newer
    if (newer) newer.older = older
    else this.#newest = older
  }
}
