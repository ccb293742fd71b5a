import { randomInt } from 'node:crypto'

/** Up to this many are kept as they are. */
const KEPT_WHOLE = 4096
/** Each slot has two hashes and a line. */
const SLOT = 3
const SEEDS = [randomInt(2 ** 32), randomInt(2 ** 32)]
const { imul } = Math

/**
 * Names, each with the line that gave it. Millions would fill the heap, so beyond a few thousand only
 * 64 bits of each are kept, outside it.
 */
export class NamesSeen {
  readonly #whole = new Map<string, number>()
  #slots: Uint32Array | undefined
  #hashed = 0

  /** Gives the line of an earlier one with this name, if there is one. */
  add(name: string, line: number): number | undefined {
    const earlier = this.#whole.get(name)
    if (earlier !== undefined) return earlier
    if (this.#whole.size < KEPT_WHOLE) return void this.#whole.set(name, line)
    const slots = this.#roomy()
    const [a, b] = hashesOf(name)
    const at = placeIn(slots, a, b)
    if (slots[at + 2] !== 0) return slots[at + 2]
    slots[at] = a
    slots[at + 1] = b
    slots[at + 2] = line
    this.#hashed++
    return undefined
  }

  has(name: string): boolean {
    const slots = this.#slots
    return this.#whole.has(name) || (!!slots && slots[placeIn(slots, ...hashesOf(name)) + 2] !== 0)
  }

  #roomy(): Uint32Array {
    const old = (this.#slots ??= new Uint32Array(KEPT_WHOLE * SLOT))
    if (this.#hashed * SLOT < 0.75 * old.length) return old
    const slots = (this.#slots = new Uint32Array(2 * old.length))
    for (let from = 0; from < old.length; from += SLOT) {
      if (old[from + 2] === 0) continue
      const to = placeIn(slots, old[from], old[from + 1])
      for (let i = 0; i < SLOT; i++) slots[to + i] = old[from + i]
    }
    return slots
  }
}

/** The slot that has these hashes, or else the free one where they belong. */
function placeIn(slots: Uint32Array, a: number, b: number): number {
  let at = (a % (slots.length / SLOT)) * SLOT
  while (slots[at + 2] !== 0 && (slots[at] !== a || slots[at + 1] !== b))
    at = (at + SLOT) % slots.length
  return at
}

function hashesOf(name: string): [number, number] {
  let [a, b] = SEEDS
  for (let i = 0; i < name.length; i++) {
    const unit = name.charCodeAt(i)
    a = imul(a ^ unit, 0x85ebca6b)
    a ^= a >>> 15
    b = imul(b + unit + a, 0xc2b2ae35)
    b ^= b >>> 13
  }
  return [a >>> 0, b >>> 0]
}
