/* From what a caller wants written to what a store is given. */
import type { Content, StoreEntry, StoreWrite } from '../stores/store'
import { mayHaveNotes, type Notes, notesIn, withNotes } from './notes'

/** Milliseconds from now, or a time. None or 0 is permanent. */
export type Expiry = number | Date | undefined

/** A value to write, checked and encoded. */
export interface Draft {
  key: string
  json: string
  meta?: string
  /** With `keepTtl`, it applies to a new key only, as `idle` does. */
  ttl?: Expiry
  idle?: number
  keepTtl?: boolean
  priority?: number
  reads?: number
  /** The option `timestamps`, under the name that it has on its way to a service. */
  $timestamps?: true
}

/** @internal What a write needs to know of the entry that it replaces. */
export type Replaced = Pick<Content, 'expiresAt' | 'lease' | 'meta'>

/** Whether its write depends on the entry that it replaces. */
export function needsEntry({ keepTtl, $timestamps }: Draft): boolean {
  return keepTtl === true || $timestamps === true
}

/** Whether its write depends on the store's time. */
export function needsTime({ ttl, idle, $timestamps }: Partial<Draft>): boolean {
  return Boolean(ttl || idle || $timestamps)
}

/** @internal The draft that writes an entry again, as it is. */
export function draftOf({ key, json, meta, priority, reads }: StoreEntry): Draft {
  if (!mayHaveNotes(meta)) return { key, json, meta, priority, reads }
  const $timestamps = notesIn(meta).createdAt ? true : undefined
  return { key, json, meta: withNotes(meta, {}), priority, reads, $timestamps }
}

/** @internal */
export function toWrite(
  draft: Draft,
  current: Replaced | undefined,
  now: number,
): StoreWrite & { type: 'set' } {
  const { key, json, priority, reads } = draft
  const kept = draft.keepTtl ? current : undefined
  let { meta } = draft
  let expiresAt = kept ? keptExpiry(kept, now) : expiryAfter(draft.ttl, now)
  if (draft.idle || draft.$timestamps || mayHaveNotes(kept?.meta)) {
    // An import gives notes of its own, and they stand.
    const [given, old] = [notesIn(meta), notesIn(current?.meta)]
    const life = kept ? old : draft.idle ? { idle: draft.idle, endsAt: expiresAt } : undefined
    const { idle, endsAt } = life ?? given
    if (life && idle) expiresAt = Math.min(now + idle, endsAt ?? Infinity)
    const times = draft.$timestamps && timesAfter(old, now)
    meta = withNotes(meta, { ...times, ...given, idle, endsAt })
  }
  return { type: 'set', key, json, meta, expiresAt, priority, reads }
}

function timesAfter({ createdAt, updatedAt = 0 }: Notes, now: number): Notes {
  return {
    createdAt: createdAt ?? Math.floor(now),
    updatedAt: Math.max(updatedAt, Math.floor(now)),
  }
}

function keptExpiry({ lease, expiresAt }: Replaced, now: number): number | undefined {
  return lease ? now + lease.ttl : expiresAt
}

function expiryAfter(ttl: Expiry, now: number): number | undefined {
  if (!ttl) return undefined
  // In a store, 0 would be permanent.
  return typeof ttl === 'number' ? now + ttl : Math.max(1, ttl.getTime())
}
