/* The hidden writes that take a key's history from one state to the next. */
import type { Content, StoreCommit, StoreWrite } from '../../stores/store'
import { encodeHead, type Head, headKey, idsApart, type Row, type Terms, valueKey } from './format'
import { isSameState, type KeyState, stateOf, type Timeline } from './timeline'
import type { Stamp } from './types'

/** What one call does to one key. With no content, it removes the key. */
export interface Edit {
  stamp: Stamp
  content: Content | undefined
}

/** New rows, newest first, with their values by id. */
export interface Addition {
  rows: Row[]
  values: Map<string, Content>
}

export interface Amendment {
  check: StoreCommit['checks'][number]
  head: StoreWrite
  values: StoreWrite[]
  /** Removes the values that no row names any more. */
  garbage: StoreWrite[]
}

/** A row for each edit that changes anything, on top of one for a state that nobody recorded. */
export function additionOf(state: KeyState, timeline: Timeline, edits: Edit[]): Addition {
  const { noticed } = timeline
  const rows = noticed ? [noticed] : []
  const values = new Map<string, Content>()
  if (noticed && state.entry) values.set(noticed.id, state.entry)
  for (const [i, { stamp, content }] of edits.entries()) {
    if (edits[i + 1]?.stamp === stamp) continue
    const before = rows.at(0) ?? timeline.rows.at(0)
    const after = content && stateOf(content)
    if (isSameState(before, after)) continue
    const { id, at, by, undoes } = stamp as Required<Stamp>
    rows.unshift({ id, at: Math.max(at, before?.at ?? 0), by, ...after, undoes })
    if (content) values.set(id, content)
  }
  return { rows, values }
}

/** Two rows at least, or the last change could not be undone. */
export function roomOf({ keep }: Terms): number {
  return Math.max(keep, 2)
}

/** None where there is nothing left to keep. */
export function headOf(
  { keep, keepRemoved }: Terms,
  rows: Row[],
  wasCut: true | undefined,
  staged?: Head['staged'],
): Head | undefined {
  if (rows.length === 0 && !staged) return undefined
  const room = roomOf({ keep, keepRemoved })
  return { keep, keepRemoved, rows: rows.slice(0, room), cut: rows.length > room || wasCut, staged }
}

export function amendment(
  { key, head: before, headVersion }: KeyState,
  after: Head | undefined,
  values?: Addition['values'],
): Amendment {
  const kept = idsApart(after)
  const name = headKey(key)
  return {
    check: { key: name, version: headVersion },
    head: after
      ? { type: 'set', key: name, json: encodeHead(after) }
      : { type: 'remove', key: name },
    values: [...(values ?? [])]
      .filter(([id]) => kept.has(id))
      .map(([id, { json, meta }]) => ({ type: 'set', key: valueKey(key, id), json, meta })),
    garbage: [...idsApart(before)]
      .filter((id) => !kept.has(id))
      .map((id) => ({ type: 'remove', key: valueKey(key, id) })),
  }
}
