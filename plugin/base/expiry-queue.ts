import { backgroundTimer, type Timer } from './time'

interface Slot {
  readonly key: string
  at: number
  index: number
}

/** So that a million keys that expire together do not stall the event loop. */
const KEYS_PER_TURN = 5000
/** So that the timer follows a clock that was stepped, or a machine that slept. */
const LONGEST_NAP = 60_000

/** Reports keys when their time comes: a heap with one slot for a key, and one timer in all. */
export class ExpiryQueue {
  readonly #slots = new Map<string, Slot>()
  #heap: Slot[] = []
  #timer: Timer | undefined
  #wakeAt = Infinity

  constructor(
    private readonly onDue: (keys: string[]) => void,
    private readonly clock: { now(): number },
  ) {}

  /** Replaces the key's time. With none, the key leaves the queue. */
  set(key: string, at: number | undefined): void {
    if (at === undefined) return this.delete(key)
    let slot = this.#slots.get(key)
    if (slot) slot.at = at
    else {
      slot = { key, at, index: this.#heap.length }
      this.#slots.set(key, slot)
      this.#heap.push(slot)
    }
    this.#settle(slot)
    if (at < this.#wakeAt) this.#arm(at)
  }

  delete(key: string): void {
    const slot = this.#slots.size === 0 ? undefined : this.#slots.get(key)
    if (!slot) return
    this.#slots.delete(key)
    const last = this.#heap.pop() as Slot
    // An array keeps the room that it once needed.
    if (this.#heap.length === 0) this.#heap = []
    if (last === slot) return
    last.index = slot.index
    this.#settle(last)
  }

  /** Reports now what the timer has not got to yet. */
  reportDue(): void {
    while (this.#heap.length > 0 && this.#heap[0].at <= this.clock.now()) this.#wake()
  }

  keys(): IterableIterator<string> {
    return this.#slots.keys()
  }

  clear(): void {
    clearTimeout(this.#timer)
    this.#wakeAt = Infinity
    this.#slots.clear()
    this.#heap = []
  }

  #arm(at: number): void {
    clearTimeout(this.#timer)
    this.#wakeAt = at
    this.#timer = backgroundTimer(
      () => this.#wake(),
      Math.min(Math.max(0, at - this.clock.now()), LONGEST_NAP),
    )
  }

  #wake(): void {
    const now = this.clock.now()
    const due: string[] = []
    while (due.length < KEYS_PER_TURN && this.#heap.length > 0 && this.#heap[0].at <= now) {
      due.push(this.#heap[0].key)
      this.delete(this.#heap[0].key)
    }
    this.#wakeAt = Infinity
    if (this.#heap.length > 0) this.#arm(this.#heap[0].at)
    if (due.length > 0) this.onDue(due)
  }

  /** Moves a slot up or down from its index until the heap is in order. */
  #settle(slot: Slot): void {
    const heap = this.#heap
    let index = slot.index
    const swapWith = (other: number): void => {
      heap[index] = heap[other]
      heap[index].index = index
      index = other
    }
    while (index > 0 && heap[(index - 1) >> 1].at > slot.at) swapWith((index - 1) >> 1)
    for (let child = 2 * index + 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && heap[child + 1].at < heap[child].at) child++
      if (heap[child].at >= slot.at) break
      swapWith(child)
    }
    heap[index] = slot
    slot.index = index
  }
}
