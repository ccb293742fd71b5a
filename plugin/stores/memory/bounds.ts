import BTree from 'sorted-btree'
import { invalidArgument, RegistryError } from '../../base/errors'
import { checkOptions, oneOf, type Rule } from '../../base/option-rules'

export interface Size {
  keys: number
  bytes: number
}

interface Use {
  readonly key: string
  readonly priority: number
  tick: number
}

const COUNT: Rule = ['a whole number above 0', (given) => /^[1-9]\d{0,14}$/.test(given as string)]
const RULES = { maxKeys: COUNT, maxBytes: COUNT, evict: oneOf('lru') }

/** The bounds in a URL such as `memory:?maxKeys=1000&evict=lru`, if it has any. */
export function parseBounds(url: string): Bounds | undefined {
  const parts = /^memory:(?:\/\/)?(?:\?(.*))?$/is.exec(url)
  if (!parts) throw invalidArgument('The memory store\'s URL is "memory:", with a query at most.')
  const query = Object.fromEntries(new URLSearchParams(parts[1]))
  const { maxKeys, maxBytes, evict } = checkOptions<Record<keyof typeof RULES, string>>(
    query,
    RULES,
    'store',
  )
  if (maxKeys || maxBytes) {
    return new Bounds(
      { keys: Number(maxKeys ?? Infinity), bytes: Number(maxBytes ?? Infinity) },
      Boolean(evict),
    )
  }
  if (evict) throw invalidArgument('The option "store.evict" needs maxKeys or maxBytes.')
  return undefined
}

/** How much a memory store may hold, and which key goes first to make room. */
export class Bounds {
  readonly #uses = new Map<string, Use>()
  readonly #victims = new BTree<Use, undefined>(
    undefined,
    (a, b) => a.priority - b.priority || a.tick - b.tick,
  )
  #tick = 0

  constructor(
    private readonly most: Size,
    readonly evicts: boolean,
  ) {}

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
    if (!this.evicts) return
    this.forget(key)
    const use = { key, priority, tick: ++this.#tick }
    this.#uses.set(key, use)
    this.#victims.set(use, undefined)
  }

  forget(key: string): void {
    const use = this.#uses.get(key)
    if (!use) return
    this.#uses.delete(key)
    this.#victims.delete(use)
  }

  /** The least recently used key of the lowest priority, which then leaves the queue. */
  takeVictim(): string {
    const { key } = this.#victims.minKey() as Use
    this.forget(key)
    return key
  }
}
