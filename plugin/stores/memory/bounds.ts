import { RegistryError } from '../../base/errors'
import { SortedList } from '../../base/sorted-list'
import { backgroundTimer, type Timer } from '../../base/time'
import { GAUGE_EVERY_MS, type Pressure } from './pressure'

export interface Size {
  keys: number
  bytes: number
}

interface Use {
  readonly key: string
  readonly priority: number
  readonly tick: number
}

/** How much a memory store may hold, and which key goes first to make room. */
export class Bounds {
  readonly #uses = new Map<string, Use>()
  readonly #victims = new SortedList<Use>((a, b) => a.priority - b.priority || a.tick - b.tick)
  #timer: Timer | undefined
  #tick = 0

  constructor(
    private readonly most: Size,
    readonly evicts: boolean,
    private readonly pressure?: Pressure,
  ) {}

  /** The most bytes for now, which is fewer while memory is short. It refuses no write. */
  ceiling(bytes: number): number {
    return this.pressure?.ceiling(bytes) ?? Infinity
  }

  /** Memory may grow short while nothing is written, so `relieve` is called now and then. */
  start(relieve: () => void): void {
    if (this.pressure)
      this.#timer = backgroundTimer(() => (relieve(), this.start(relieve)), GAUGE_EVERY_MS)
  }

  close(): void {
    clearTimeout(this.#timer)
  }

  admits({ keys, bytes }: Size): boolean {
    return keys <= this.most.keys && bytes <= this.most.bytes
  }

  full({ keys }: Size): RegistryError {
    const limit =
      keys > this.most.keys ? `maxKeys=${this.most.keys}` : `maxBytes=${this.most.bytes}`
    const remedy = this.evicts ? 'Write less at once' : 'Remove keys, add evict=lru'
    return new RegistryError(
      'full',
      `This write would take the memory store past ${limit}. ${remedy}, or raise the limit.`,
    )
  }

  used(key: string, priority = 0): void {
    if (!this.evicts && !this.pressure) return
    this.forget(key)
    const use = { key, priority, tick: ++this.#tick }
    this.#uses.set(key, use)
    this.#victims.add(use)
  }

  forget(key: string): void {
    const use = this.#uses.get(key)
    if (!use) return
    this.#uses.delete(key)
    this.#victims.delete(use)
  }

  /** The least recently used key of the lowest priority, which then leaves the queue. */
  takeVictim(): string | undefined {
    const key = this.#victims.first?.key
    if (key !== undefined) this.forget(key)
    return key
  }
}
