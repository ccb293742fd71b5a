import { invalidArgument } from '../../base/errors'
import { ANY, checkOptions, POSITIVE_INTEGER } from '../../base/option-rules'
import { type Duration, parseDuration } from '../../base/time'

/** How much a cache holds, and for how long. The key that was read longest ago goes first. */
export interface CacheOptions {
  /** The default is 10,000. A key without a value counts too. */
  maxKeys?: number
  /** Bytes of keys and values, as JSON. The default is 16 MiB. */
  maxBytes?: number
  /** The oldest that an answer can be, whatever fails. The default is 1 minute. */
  ttl?: Duration
}

export type CacheSettings = Record<keyof CacheOptions, number>

const RULES = { maxKeys: POSITIVE_INTEGER, maxBytes: POSITIVE_INTEGER, ttl: ANY }

export function cacheSettings(given: unknown): CacheSettings {
  const options = checkOptions<CacheOptions>(given, RULES, 'cache')
  const ttl = parseDuration(options.ttl ?? '1m', 'The option "cache.ttl"')
  if (ttl === 0) throw invalidArgument('The option "cache.ttl" must be above 0.')
  return { maxKeys: 10_000, maxBytes: 16 * 1024 * 1024, ...options, ttl }
}
