import { invalidArgument } from '../../base/errors'
import { checkOptions, oneOf, type Rule } from '../../base/option-rules'
import { MemoryStore } from '.'
import { Bounds } from './bounds'
import { Pressure } from './pressure'

const COUNT: Rule = ['a whole number above 0', (given) => /^[1-9]\d{0,14}$/.test(given as string)]
const RULES = {
  maxKeys: COUNT,
  maxBytes: COUNT,
  evict: oneOf('lru'),
  minFreeMemory: COUNT,
  reads: COUNT,
}

/** The store for a URL such as `memory:?maxKeys=1000&evict=lru`. */
export async function boundedStore(url: string): Promise<MemoryStore> {
  const parts = /^memory:(?:\/\/)?(?:\?(.*))?$/is.exec(url)
  if (!parts) throw invalidArgument('The memory store\'s URL is "memory:", with a query at most.')
  const query = Object.fromEntries(new URLSearchParams(parts[1]))
  const { maxKeys, maxBytes, evict, minFreeMemory, reads } = checkOptions<
    Partial<Record<keyof typeof RULES, string>>
  >(query, RULES, 'store')
  const isBounded = maxKeys ?? maxBytes ?? minFreeMemory
  if (evict && !isBounded)
    throw invalidArgument('The option "store.evict" needs maxKeys or maxBytes.')
  const pressure = minFreeMemory
    ? new Pressure(Number(minFreeMemory), (await import('../../runtime/free-memory')).freeMemory)
    : undefined
  const most = { keys: Number(maxKeys ?? Infinity), bytes: Number(maxBytes ?? Infinity) }
  const bounds = isBounded ? new Bounds(most, Boolean(evict), pressure) : undefined
  return new MemoryStore(bounds, reads ? Number(reads) : undefined)
}
