import { invalidArgument, quote, RegistryError } from '../base/errors'
import { parseBranch, ROOT } from '../base/keys'
import { parseDuration } from '../base/time'

/** The client applies its own limits to the whole key. */
const NO_LIMITS = { keyBytes: Infinity, keySegments: Infinity }
const SHORTEST_TTL = 100

/** The one spelling of a key, as changes and entries give it. */
export function spell(key: unknown): string {
  return parseBranch(key, NO_LIMITS)
}

export function parseName(given: unknown, what: string): string {
  const name = spell(given)
  if (name !== ROOT) return name
  throw new RegistryError('invalid_key', `The ${what} is empty. Give one such as 'billing'.`)
}

export function parseSegment(given: unknown, what: string): string {
  const name = parseName(given, what)
  if (!name.includes('/')) return name
  throw new RegistryError('invalid_key', `The ${what} ${quote(name)} has a "/". Use one segment.`)
}

/** The lifetime of something that is renewed, in milliseconds. */
export function parseTtl(given: unknown = '10s'): number {
  const ttl = parseDuration(given, 'The option "ttl"')
  if (ttl >= SHORTEST_TTL) return ttl
  throw invalidArgument(
    `The option "ttl" must be ${SHORTEST_TTL} ms or more, to leave time for renewal; got ${ttl} ms.`,
  )
}

/** Not `randomUUID`, which a browser offers only to pages on HTTPS. */
export function randomId(): string {
  const bytes = crypto.getRandomValues(new Uint8Array(8))
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('')
}
