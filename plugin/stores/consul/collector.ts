import { type Awaitable, deferred } from '../../base/awaitable'
import { ENTRY_OVERHEAD, readTooLarge } from '../../base/limits'
import type { BodyReader } from './flight'
import type { Pair } from './format'

/** Up to this size a listing is parsed whole. */
const PIECE_BYTES = 1024 * 1024
/** No string can hold this: its own quotes are escaped, and no letter follows its last. */
const AFTER_A_PAIR = /\}\s*,(?=\s*\{\s*"[A-Z])/g
/** From the start of a name. */
const NAME = /\s*"(?:[^"\\]|\\.)*"\s*,/gy

/** Lets large listings grow one at a time, so that together they stay near the limit of one. */
export class Turnstile {
  #last: Promise<void> = Promise.resolve()

  constructor(readonly largest: number) {}

  /** Resolves when all who came before have left. */
  enter(left: Promise<void>): Promise<void> {
    const before = this.#last
    this.#last = before.then(() => left)
    return before
  }
}

/** Parses Consul's array of pairs or of names as it comes, and keeps only what is wanted of it. */
export class Collector<T extends Pair | string> implements BodyReader {
  readonly #left = deferred()
  #items: T[] = []
  #chunks: Buffer[] = []
  #unparsed = 0
  #kept = 0
  #hasEntered = false

  constructor(
    private readonly turnstile: Turnstile,
    private readonly pick: (item: T) => T | undefined,
    /** Gives the items that still matter, where only the first few are wanted. */
    private readonly narrow?: (items: T[]) => T[],
  ) {}

  begin(): void {
    this.#items = []
    this.#chunks = []
    this.#unparsed = this.#kept = 0
  }

  add(chunk: Buffer): Awaitable<void> {
    this.#chunks.push(chunk)
    if ((this.#unparsed += chunk.length) < PIECE_BYTES) return
    this.#parseWholeItems()
    if (this.#hasEntered || this.#kept < PIECE_BYTES || this.turnstile.largest === Infinity) return
    this.#hasEntered = true
    return this.turnstile.enter(this.#left.promise)
  }

  end(): T[] {
    if (this.#chunks.length > 0) this.#keep(Buffer.concat(this.#chunks).toString())
    return this.#items
  }

  leave(): void {
    this.#left.resolve()
  }

  #parseWholeItems(): void {
    const bytes = Buffer.concat(this.#chunks)
    // One character for each byte, so that a place in the text is a place in the bytes.
    const text = bytes.toString('latin1', 1)
    let comma = 0
    for (const { index, 0: match } of text.matchAll(/^\s*"/.test(text) ? NAME : AFTER_A_PAIR))
      comma = index + match.length
    if (comma > 0) this.#keep(`${bytes.toString('utf8', 0, comma)}]`)
    this.#chunks = [Buffer.from('['), bytes.subarray(comma + 1)]
    this.#unparsed = 0
  }

  #keep(json: string): void {
    for (const each of JSON.parse(json) as T[]) {
      const item = this.pick(each)
      if (item === undefined) continue
      this.#items.push(item)
      this.#kept += sizeOf(item)
    }
    if (this.narrow && this.#kept > this.turnstile.largest / 4) {
      this.#items = this.narrow(this.#items)
      this.#kept = this.#items.reduce((sum, item) => sum + sizeOf(item), 0)
    }
    if (this.#kept > this.turnstile.largest) throw readTooLarge(this.turnstile.largest)
  }
}

/** A value counts as it will be without its base64. */
function sizeOf(item: Pair | string): number {
  if (typeof item === 'string') return item.length + ENTRY_OVERHEAD / 2
  return item.Key.length + 0.75 * (item.Value?.length ?? 0) + ENTRY_OVERHEAD
}
