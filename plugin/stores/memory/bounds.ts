import { RegistryError } from '../../base/errors'
import { prefixOf } from '../../base/keys'
import { NEVER_EVICTED } from '../../base/limits'
import { isProcessKey } from '../../base/process-keys'
import { SortedList } from '../../base/sorted-list'
import { backgroundTimer, type Timer } from '../../base/time'
import type { Content, StoreWrite } from '../store'
import { GAUGE_EVERY_MS, type Pressure } from './pressure'
import { bytesOf, type Size, sizeOf } from './size'

/** The store that is kept within bounds. */
interface Bounded {
  readonly entries: ReadonlyMap<string, Content>
  bytes(): number
  keysBelow(key: string): string[]
  dropExpired(): void
  evict(key: string): void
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
  /** The bytes of each key that is never evicted. */
  readonly #kept = new Map<string, number>()
  #keptBytes = 0
  #store!: Bounded
  #timer: Timer | undefined
  #tick = 0

  constructor(
    private readonly most: Size,
    private readonly evicts: boolean,
    private readonly pressure?: Pressure,
  ) {}

  start(store: Bounded): void {
    this.#store = store
    // Memory may grow short while nothing is written.
    if (this.pressure)
      this.#timer = backgroundTimer(() => (this.makeRoom([]), this.start(store)), GAUGE_EVERY_MS)
  }

  close(): void {
    clearTimeout(this.#timer)
  }

  /** Before anything is written, so that a refused commit changes nothing. */
  makeRoom(writes: readonly StoreWrite[]): void {
    const store = this.#store
    store.dropExpired()
    const outcome = this.#outcomeOf(writes)
    const written = sizeOf(outcome.values())
    const sizeOfHeld = (keys: string[]): Size => sizeOf(keys.map((key) => store.entries.get(key)))
    const withWrites = (keys: number, bytes: number, replaced: Size): Size => ({
      keys: keys + written.keys - replaced.keys,
      bytes: bytes + written.bytes - replaced.bytes,
    })
    const touched = [...outcome.keys()]
    const replaced = sizeOfHeld(touched)
    const after = (): Size => withWrites(store.entries.size, store.bytes(), replaced)
    const replacedKept = sizeOfHeld(touched.filter((key) => this.#kept.has(key)))
    const least = this.evicts ? withWrites(this.#kept.size, this.#keptBytes, replacedKept) : after()
    if (!this.#admits(least)) throw this.#full(least, written)
    // Lower while memory is short. That refuses no write.
    const ceiling = this.pressure?.ceiling(store.bytes()) ?? Infinity
    while (!this.#admits(after()) || after().bytes > ceiling) {
      const victim = this.#victims.first?.key
      if (victim === undefined) return
      this.forget(victim)
      if (!outcome.has(victim)) store.evict(victim)
    }
  }

  used(content: Content): void {
    if (!this.evicts && !this.pressure) return
    const { key, priority = 0 } = content
    this.forget(key)
    if (isKept(content)) {
      const bytes = bytesOf(content)
      this.#kept.set(key, bytes)
      this.#keptBytes += bytes
    } else {
      const use = { key, priority, tick: ++this.#tick }
      this.#uses.set(key, use)
      this.#victims.add(use)
    }
  }

  forget(key: string): void {
    this.#keptBytes -= this.#kept.get(key) ?? 0
    this.#kept.delete(key)
    const use = this.#uses.get(key)
    if (!use) return
    this.#uses.delete(key)
    this.#victims.delete(use)
  }

  #admits({ keys, bytes }: Size): boolean {
    return keys <= this.most.keys && bytes <= this.most.bytes
  }

  #full({ keys }: Size, written: Size): RegistryError {
    const limit =
      keys > this.most.keys ? `maxKeys=${this.most.keys}` : `maxBytes=${this.most.bytes}`
    let remedy = 'Remove keys, add evict=lru'
    if (this.evicts)
      remedy = this.#admits(written)
        ? 'Locks, registrations and settings are never evicted. Remove some'
        : 'Write less at once'
    return new RegistryError(
      'full',
      `This write would take the memory store past ${limit}. ${remedy}, or raise the limit.`,
    )
  }

  /** What each touched key will hold. */
  #outcomeOf(writes: readonly StoreWrite[]): Map<string, Content | undefined> {
    const outcome = new Map<string, Content | undefined>()
    for (const write of writes) {
      if (write.type !== 'removeBelow')
        outcome.set(write.key, write.type === 'set' ? write : undefined)
      else {
        const planned = [...outcome.keys()].filter((key) => key.startsWith(prefixOf(write.key)))
        for (const key of [...planned, ...this.#store.keysBelow(write.key)])
          outcome.set(key, undefined)
      }
    }
    return outcome
  }
}

/** Also a registration that a program keeps alive by itself, with `set`. */
function isKept({ key, json, expiresAt, priority }: Content): boolean {
  if (priority !== undefined || expiresAt === undefined) return priority === NEVER_EVICTED
  return isProcessKey({
    key,
    expiresAt,
    get value() {
      return JSON.parse(json) as unknown
    },
  })
}
