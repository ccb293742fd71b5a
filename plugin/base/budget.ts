import { RegistryError } from './errors'
import { type Hold, noRoom, Pool } from './pool'

/** A text is in the heap several times over while it is parsed, checked and written out again. */
const HEAP_PER_UNIT = 16
/** So much may come even while large requests have filled their share. */
const SMALL_REQUEST = 16 * 1024
/** Beyond its characters, what an array or an object, and an item, weigh once they are parsed. */
const CONTAINER_WEIGHT = 16
const ITEM_WEIGHT = 4
/** The most that a text can weigh, for its length. */
export const HEAVIEST = 1 + CONTAINER_WEIGHT / 2

/**
 * The bytes that a service may have in flight. Each stage of a call has a share of its own, and waits
 * only for later ones, so that no two calls can wait for each other.
 */
export class Budget {
  /** The most bytes of one request, or of one read. */
  readonly largest: number
  /** Requests that have come, until they are answered. */
  readonly requests: Pool
  /** What was read, until its caller has it. */
  readonly replies: Pool
  /** The copies of the branches that are watched. */
  readonly watched: Pool
  /** The changes that watchers have yet to take. */
  readonly backlogs: Pool

  /** With no heap to go by, there is room for anything. */
  constructor(heapBytes = Infinity) {
    this.largest = Math.floor(heapBytes / HEAP_PER_UNIT)
    this.requests = new Pool(1.5 * this.largest)
    this.replies = new Pool(2 * this.largest)
    this.watched = new Pool(1.5 * this.largest)
    this.backlogs = new Pool(this.largest)
  }

  get isBounded(): boolean {
    return this.largest !== Infinity
  }

  get used(): number {
    return this.requests.used + this.replies.used + this.watched.used + this.backlogs.used
  }

  /** Has a hold on `requests` stand for a request of this weight, or throws. */
  admit(request: Hold, weight: number): void {
    if (weight > this.largest) {
      throw new RegistryError(
        'too_large',
        `This request weighs over ${Math.floor(this.largest / 2 ** 20)} MiB, which is the most that ` +
          "the service's heap allows at once. Send less at a time, or give it a larger heap.",
      )
    }
    const { used, size } = this.requests
    if (weight <= SMALL_REQUEST && used < 1.25 * size) request.resize(weight)
    else if (!request.tryResize(weight)) throw noRoom()
  }
}

/** A JSON text's length, and more where many small parts make it far larger once it is parsed. */
export function weightOf(json: string): number {
  let weight = json.length
  for (let i = 0; i < json.length; i++) {
    const char = json[i]
    if (char === '"') i = endOfString(json, i)
    else if (char === ',') weight += ITEM_WEIGHT
    else if (char === '{' || char === '[') weight += CONTAINER_WEIGHT
  }
  return weight
}

function endOfString(json: string, start: number): number {
  for (let end = start; (end = json.indexOf('"', end + 1)) >= 0;) {
    let slashes = 0
    while (json[end - 1 - slashes] === '\\') slashes++
    if (slashes % 2 === 0) return end
  }
  return json.length
}
