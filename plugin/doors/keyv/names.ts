import { createHash } from 'node:crypto'
import { exceedsBytes } from '../../base/limits'

/** So that Keyv's `clear` can reach nothing else in the tree. */
const BRANCH = 'keyv'
/** Two such segments leave half of a key for the registry's own namespace. */
const SEGMENT_BYTES = 250
const EMPTY = '%'
const HASHED = '%%'
const ESCAPED = /[%/\p{Cc}\p{Cs}]|^\.(?=\.?$)/gu

/** One segment for any text, and never the same for two. Most text stays as it is. */
export function toSegment(text: string): string {
  if (text === '') return EMPTY
  if (text.length <= SEGMENT_BYTES) {
    const segment = text.replace(ESCAPED, escape)
    if (!exceedsBytes(segment, SEGMENT_BYTES)) return segment
  }
  // As UTF-16, because UTF-8 would make all lone surrogates the same.
  return HASHED + createHash('sha256').update(text, 'utf16le').digest('hex')
}

function escape(char: string): string {
  const hex = char.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')
  return hex.length > 2 ? `%u${hex}` : `%${hex}`
}

/** The text of a segment that is not hashed. */
export function fromSegment(segment: string): string {
  if (segment === EMPTY) return ''
  return segment.replace(/%(?:u([\dA-F]{4})|([\dA-F]{2}))/g, (_, long?: string, short?: string) =>
    String.fromCharCode(parseInt(long ?? short ?? '', 16)),
  )
}

export function lastSegment(key: string): string {
  return key.slice(key.lastIndexOf('/') + 1)
}

/** Whether the Keyv key cannot be told from the registry's key, and so is kept in the value. */
export function isHashed(key: string): boolean {
  return key.startsWith(HASHED, key.lastIndexOf('/') + 1)
}

export function branchOf(namespace: string | undefined): string {
  return `${BRANCH}/${toSegment(namespace ?? '')}`
}
