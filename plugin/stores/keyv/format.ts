import { createHash } from 'node:crypto'
import { RegistryError } from '../../base/errors'
import { isRecord } from '../../base/values'
import { isHidden } from '../hidden'
import type { StoreEntry, StoreWrite } from '../store'

export const FORMAT = 1

// These sort after every entry's name, so a listing that was cut short tends to lack them.
export const HEAD = 'state'
export const JOURNAL = 'journal'
/** The owner's id, a space and a number that it raises every second. It is removed at `close`. */
export const HEARTBEAT = 'heartbeat'

/** Who owns the tree. */
export interface Head {
  format: number
  /** One owner's random id. */
  owner: string
  /** Grows each time that the tree is read in. */
  session: number
  /** The earlier session whose journal is still to be finished. */
  finishing?: number
  /** No version above this has been given out. */
  versions: number
}

export type Write = Exclude<StoreWrite, { type: 'set' }> | ({ type: 'set' } & StoreEntry)

/** Writes to several keys, kept in one record until each key's own record has them. */
export interface Journal {
  session: number
  writes: Write[]
  /** Those to hidden keys, which version 1.0 must not finish as if they were keys. */
  hidden?: Write[]
}

/**
 * A hash, because back ends limit a name's length, and some ignore its case or accents. That of a
 * hidden key begins with "h", and version 1.0 passes over it.
 */
export function nameOf(key: string): string {
  const hash = createHash('sha256').update(key).digest('hex')
  return isHidden(key) ? `h${hash.slice(1)}` : hash
}

export function isEntryName(name: string): boolean {
  return /^[\da-fh][\da-f]{63}$/.test(name)
}

export function encodeEntry({ key, version, expiresAt, json, meta }: StoreEntry): string {
  const start = JSON.stringify({ key, version, expiresAt }).slice(0, -1)
  return `${start},"value":${json}${meta === undefined ? '' : `,"meta":${meta}`}}`
}

/** Nothing where the record is damaged. */
export function decodeEntry(name: string, text: string): StoreEntry | undefined {
  const { key, version, expiresAt, value, meta } = parse(text)
  if (typeof key !== 'string' || nameOf(key) !== name) return undefined
  if (typeof version !== 'number' || value === undefined) return undefined
  return {
    key,
    version,
    json: JSON.stringify(value),
    meta: isRecord(meta) ? JSON.stringify(meta) : undefined,
    expiresAt: typeof expiresAt === 'number' ? expiresAt : undefined,
  }
}

export function decodeHead(text: string | undefined): Head | undefined {
  if (text === undefined) return undefined
  const head = parse(text)
  if (typeof head.format === 'number' && head.format > FORMAT) {
    throw new RegistryError(
      'unsupported',
      `The registry in this Keyv has format ${head.format}, and this version of seneca-registry ` +
        `knows only format ${FORMAT}. It was left as it is. Upgrade seneca-registry.`,
    )
  }
  const numbers = [head.format, head.session, head.versions]
  if (!numbers.every(Number.isSafeInteger)) throw unreadable(HEAD)
  return head as unknown as Head
}

export function decodeJournal(text: string | undefined): Journal | undefined {
  if (text === undefined) return undefined
  const journal = parse(text)
  if (!Array.isArray(journal.writes)) throw unreadable(JOURNAL)
  return journal as unknown as Journal
}

function parse(text: string): Record<string, unknown> {
  try {
    const parsed: unknown = JSON.parse(text)
    return isRecord(parsed) ? parsed : {}
  } catch {
    return {}
  }
}

function unreadable(name: string): RegistryError {
  return new RegistryError(
    'corrupt',
    `The Keyv key "registry:${name}" cannot be decoded. Give this Keyv the serializer and ` +
      'compression that wrote it, or a namespace of its own.',
  )
}
