import { EventEmitter } from 'node:events'
import type { KeyvStoreAdapter } from 'keyv'
import { codeOf, describe, invalidArgument, toRegistryError } from '../../base/errors'
import { DEFAULT_LIMITS } from '../../base/limits'
import type { NewEntry } from '../../commands/types'
import type { Registry } from '../../client/registry'
import { branchOf, fromSegment, isHashed, lastSegment, toSegment } from './names'

interface Item {
  key: string
  value: unknown
  ttl?: number
}

const LONGEST_TTL = 36_500 * 86_400_000
/** So that Keyv's `…Many` calls take any number of keys. */
const KEYS_PER_CALL = DEFAULT_LIMITS.manyKeys / 10

/** A Keyv storage adapter that keeps its keys in the registry, below `keyv/<namespace>`. */
export function keyvAdapter(registry: Registry): KeyvStoreAdapter {
  if (typeof (registry as Partial<Registry> | undefined)?.iterateEntries !== 'function') {
    throw invalidArgument(
      `keyvAdapter takes the result of "await connect()"; got ${describe(registry)}.`,
    )
  }
  // Keyv's types have `setMany` give nothing, though Keyv hands its result on as flags.
  return new RegistryAdapter(registry) as unknown as KeyvStoreAdapter
}

class RegistryAdapter extends EventEmitter {
  /** Keyv 5 offers `iterator()` only where the dialect or the URL names a back end that it knows. */
  readonly opts = { dialect: 'seneca-registry', url: 'seneca-registry: iterable like etcd' }
  /** Keyv sets it. */
  namespace?: string
  readonly #registry: Registry

  constructor(registry: Registry) {
    super()
    this.#registry = registry
  }

  async get(key: string): Promise<unknown> {
    const place = this.#placeOf(key)
    try {
      return unwrap(place, await this.#registry.get(place))
    } catch (error) {
      // Keyv reports every other failure, but turns this one into a miss without a word.
      if (this.listenerCount('error') > 0) this.emit('error', error)
      throw error
    }
  }

  getMany(keys: string[]): Promise<unknown[]> {
    return inChunks(keys, async (chunk) => {
      const found = await this.#registry.getMany(chunk.map((key) => this.#placeOf(key)))
      return found.map((entry) => {
        if (entry.error) throw toRegistryError(entry.error, false)
        return unwrap(entry.key, entry.value)
      })
    })
  }

  has(key: string): Promise<boolean> {
    return this.#registry.has(this.#placeOf(key))
  }

  hasMany(keys: string[]): Promise<boolean[]> {
    return inChunks(keys, (chunk) => Promise.all(chunk.map((key) => this.has(key))))
  }

  async set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    const entry = this.#toEntry({ key, value, ttl })
    await this.#registry.set(entry.key, entry.value, { ttl: entry.ttl })
    return true
  }

  setMany(items: Item[]): Promise<boolean[]> {
    return inChunks(items, async (chunk) => {
      await this.#registry.setMany(chunk.map((item) => this.#toEntry(item)))
      return chunk.map(() => true)
    })
  }

  async delete(key: string): Promise<boolean> {
    const place = this.#placeOf(key)
    try {
      return (await this.#registry.take(place)) !== undefined
    } catch (error) {
      if (codeOf(error) !== 'corrupt') throw error
      await this.#registry.remove(place)
      return true
    }
  }

  /** True if every key was there, as with a Keyv in memory. */
  async deleteMany(keys: string[]): Promise<boolean> {
    const found = await inChunks(keys, (chunk) => Promise.all(chunk.map((key) => this.delete(key))))
    return found.every(Boolean)
  }

  clear(): Promise<void> {
    return this.#registry.remove(branchOf(this.namespace), { recurse: true })
  }

  async *iterator(namespace = this.namespace): AsyncGenerator<[string, unknown], void> {
    for await (const { key, value, error } of this.#registry.iterateEntries(branchOf(namespace))) {
      if (error) throw toRegistryError(error, false)
      yield [
        isHashed(key) ? (value as Item).key : fromSegment(lastSegment(key)),
        unwrap(key, value),
      ]
    }
  }

  #placeOf(key: string): string {
    // Keyv passes a number on as it is where it adds no prefix.
    return `${branchOf(this.namespace)}/${toSegment(String(key))}`
  }

  #toEntry({ key, value, ttl }: Item): NewEntry {
    const place = this.#placeOf(key)
    return { key: place, value: isHashed(place) ? { key, value } : value, ttl: toTtl(ttl) }
  }
}

function unwrap(place: string, stored: unknown): unknown {
  return isHashed(place) ? (stored as Item | undefined)?.value : stored
}

/** Keyv takes any number: one below zero has expired already, and Infinity never does. */
function toTtl(ttl: unknown): number | undefined {
  if (typeof ttl !== 'number') return undefined
  if (ttl < 0) return 1
  return ttl <= LONGEST_TTL ? ttl : 0
}

async function inChunks<T, U>(items: T[], run: (chunk: T[]) => Promise<U[]>): Promise<U[]> {
  const results: U[] = []
  for (let start = 0; start < items.length; start += KEYS_PER_CALL) {
    results.push(...(await run(items.slice(start, start + KEYS_PER_CALL))))
  }
  return results
}
