/*
 * What the registry notes of a key beside its value. It is kept as one field of the key's meta, which
 * every store and every version already carries. docs/stores.md describes it.
 */
import { invalidArgument } from '../base/errors'
import { isRecord } from '../base/values'
import type { StoreEntry } from '../stores/store'

/** Times are milliseconds since 1970. */
export interface Notes {
  /** With the option `timestamps`: when the key got its first value. */
  createdAt?: number
  /** With the option `timestamps`: when it was last written. */
  updatedAt?: number
  /** For how many milliseconds the key outlives its last use. */
  idle?: number
  /** For a key with both `idle` and a `ttl`: when the `ttl` ends. */
  endsAt?: number
}

type Fields = Record<string, unknown>

const FIELD = '$seneca-registry'
const NAMES = ['createdAt', 'updatedAt', 'idle', 'endsAt'] as const

/** What the notes in an exported meta may add to its limit, which was met without them. */
export function roomForNotes(meta: unknown): number {
  return isRecord(meta) && FIELD in meta ? 160 : 0
}

/** A quick test of a meta's text. It may be true where there are none. */
export function mayHaveNotes(meta: string | undefined): meta is string {
  return meta !== undefined && meta.includes(FIELD)
}

/** A quick test for a key that expires after disuse. */
export function mayIdle(entry: StoreEntry | undefined): entry is StoreEntry {
  return entry?.expiresAt !== undefined && mayHaveNotes(entry.meta) && entry.meta.includes('"idle"')
}

export function notesIn(meta: string | undefined): Notes {
  return mayHaveNotes(meta) ? splitText(meta).notes : {}
}

/** A stored meta as its writer's own and the notes. */
export function splitMeta(stored: Fields): { meta?: Fields; notes: Notes } {
  const field = stored?.[FIELD]
  if (!isRecord(field)) return { meta: stored, notes: {} }
  const meta = { ...stored }
  delete meta[FIELD]
  const hasMeta = Object.keys(meta).length > 0 || field.emptyMeta === true
  return { meta: hasMeta ? meta : undefined, notes: pickNotes(field) }
}

/** The meta that holds the notes of an entry, so that a write of it brings them back. */
export function storedMetaOf(entry: Notes & { meta?: Fields }): Fields | undefined {
  const { meta } = entry
  const notes = pickNotes(entry)
  if (Object.keys(notes).length === 0) return meta
  if (meta && FIELD in meta)
    throw invalidArgument(`meta cannot have the field "${FIELD}" here. Rename it.`)
  const isEmpty = meta && Object.keys(meta).length === 0
  return { ...meta, [FIELD]: isEmpty ? { ...notes, emptyMeta: true } : notes }
}

/** The text of a meta, with these notes in place of any that it has. */
export function withNotes(text: string | undefined, notes: Notes): string | undefined {
  const meta = text === undefined ? undefined : splitText(text).meta
  return JSON.stringify(storedMetaOf({ ...notes, meta }))
}

function splitText(text: string): ReturnType<typeof splitMeta> {
  try {
    return splitMeta(JSON.parse(text) as Fields)
  } catch {
    // A read of a damaged meta says that it is damaged.
    return { notes: {} }
  }
}

function pickNotes(from: Notes): Notes {
  const notes: Notes = {}
  for (const name of NAMES) {
    const number = from[name]
    if (Number.isSafeInteger(number) && (number as number) > 0) notes[name] = number
  }
  return notes
}
