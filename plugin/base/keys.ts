import { describe, quote, RegistryError } from './errors'
import { exceedsBytes, type Limits } from './limits'

/** Segments with `/` between them. A number is taken as its decimal text. */
export type Key = string | number

export const ROOT = ''

const SLASH = 0x2f
/** Printable ASCII, with no segment that is empty or starts with a dot. */
const PLAIN = /^[ -\-0-~][ -.0-~]*(?:\/[ -\-0-~][ -.0-~]*)*$/
const FORBIDDEN = /[\p{Cc}\p{Cs}]/u

export type KeyLimits = Pick<Limits, 'keyBytes' | 'keySegments'>

/** The one spelling of a key, or of the root. */
export function parseBranch(given: unknown, limits: KeyLimits): string {
  if (typeof given !== 'string')
    return given == null ? ROOT : parseBranch(numberAsKey(given), limits)
  if (given.length <= limits.keyBytes && isPlainKey(given, limits.keySegments)) return given

  // Spare slashes do not count, but there is no need to read through megabytes of them.
  if (given.length > limits.keyBytes * 4) throw tooLarge(given, `${limits.keyBytes} bytes`)
  const segments = given.split('/').filter((segment) => segment !== '')
  const key = segments.join('/')
  if (exceedsBytes(key, limits.keyBytes)) throw tooLarge(key, `${limits.keyBytes} bytes`)
  if (segments.length > limits.keySegments) throw tooLarge(key, `${limits.keySegments} segments`)
  if (FORBIDDEN.test(key)) {
    throw invalidKey(
      `The key ${quote(key)} has a control character or a lone surrogate. Remove it.`,
    )
  }
  if (segments.some(isDotSegment)) {
    throw invalidKey(`The key ${quote(key)} has a "." or ".." segment. Spell the key out in full.`)
  }
  return key
}

/** A key or a glob without its empty segments. It checks nothing. */
export function spelled(text = ''): string {
  return text.split('/').filter(Boolean).join('/')
}

export function parseKey(given: unknown, limits: KeyLimits): string {
  const key = parseBranch(given, limits)
  if (key !== ROOT) return key
  throw invalidKey('A key is required: the root can be listed, but not set, read or removed.')
}

/** Whether a name that another tool put in a store is one that a caller could ask for. */
export function isKey(name: string): boolean {
  if (isPlainKey(name, Infinity)) return true
  return (
    !FORBIDDEN.test(name) && name.split('/').every((part) => part !== '' && !isDotSegment(part))
  )
}

/** The usual case. A segment and its slash take two characters, so a short key needs no count. */
function isPlainKey(key: string, maxSegments: number): boolean {
  return PLAIN.test(key) && (key.length <= 2 * maxSegments || key.split('/').length <= maxSegments)
}

function isDotSegment(segment: string): boolean {
  return segment === '.' || segment === '..'
}

function numberAsKey(given: unknown): string {
  if (typeof given !== 'number') throw invalidKey(`A key must be text; got ${describe(given)}.`)
  const text = String(given)
  if (Math.abs(given) <= Number.MAX_SAFE_INTEGER && !text.includes('e')) return text
  throw invalidKey(`The number ${text} has no exact decimal text. Give the key in quotes.`)
}

function invalidKey(message: string): RegistryError {
  return new RegistryError('invalid_key', message)
}

function tooLarge(key: string, limit: string): RegistryError {
  return new RegistryError(
    'too_large',
    `The key ${quote(key)} has over ${limit}. Use a shorter one.`,
  )
}

/** Tree order: a key, then all below it, then its next sibling by code point. */
export function compareKeys(a: string, b: string): number {
  const shared = Math.min(a.length, b.length)
  for (let i = 0; i < shared; i++) {
    const left = a.charCodeAt(i)
    const right = b.charCodeAt(i)
    if (left !== right) return rank(left) - rank(right)
  }
  return a.length - b.length
}

function rank(unit: number): number {
  if (unit < 0xd800) return unit === SLASH ? -1 : unit
  // A surrogate stands for a code point above every other unit.
  return unit < 0xe000 ? unit + 0x10000 : unit
}

/** The place in tree order after `key` and before everything below it. Not itself a key. */
export function justAfter(key: string): string {
  return `${key}/`
}

/** The first place in tree order after everything below `key`: no legal character precedes space. */
export function afterBranch(key: string): string {
  return `${key} `
}

/** What every key below `branch` starts with. */
export function prefixOf(branch: string): string {
  return branch === ROOT ? '' : `${branch}/`
}

export function isAtOrBelow(key: string, branch: string): boolean {
  if (branch === ROOT) return true
  return key.startsWith(branch) && (key.length === branch.length || key[branch.length] === '/')
}

/** The root is its own parent. */
export function parentOf(key: string): string {
  return key.slice(0, Math.max(0, key.lastIndexOf('/')))
}

/** Visits what `map` holds for `key` and for each of its ancestors, the root included. */
export function forEachAncestor<T>(
  map: Map<string, T>,
  key: string,
  visit: (item: T) => void,
): void {
  if (map.size === 0) return
  for (let at = key; ; at = parentOf(at)) {
    const item = map.get(at)
    if (item !== undefined) visit(item)
    if (at === ROOT) return
  }
}
