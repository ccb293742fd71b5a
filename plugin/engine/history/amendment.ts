/* The hidden writes that take a key's history from one state to the next. */
import type { Content, StoreCommit, StoreWrite } from '../../stores/store'
import {
  encodeHead,
  type Head,
  headKey,
  idsApart,
  newId,
  recordId,
  type Row,
  type Terms,
  valueKey,
} from './format'
import { lengthOf, shortened, withRecord } from './log'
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
  /** A new record, if any, and then the head. They must be in one commit. */
  writes: StoreWrite[]
  values: StoreWrite[]
  /** Removes the values and records that the head no longer names. */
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
    const { id: given, at, by, undoes } = stamp as Required<Stamp>
    // A client that gives an earlier change's id must not replace the value that is kept under it.
    const id = isTaken(state, timeline, given) ? newId(at) : given
    rows.unshift({ id, at: Math.max(at, before?.at ?? 0), by, ...after, undoes })
    if (content) values.set(id, content)
  }
  return { rows, values }
}

function isTaken({ head }: KeyState, { rows }: Timeline, id: string): boolean {
  const inLog = Object.values(head?.log?.contents ?? {})
  return rows.some((row) => row.id === id && row.apart) || inLog.some((ids) => ids.includes(id))
}

/** Two rows at least, or the last change could not be undone. */
export function roomOf({ keep }: Terms): number {
  return Math.max(keep, 2)
}

/** A head before its older rows go to the log. None where there is nothing left to keep. */
export function headOf(
  { keep, keepRemoved }: Terms,
  rows: Row[],
  { log, cut }: Pick<Head, 'log' | 'cut'>,
  staged?: Head['staged'],
): Head | undefined {
  return rows.length > 0 || staged ? { keep, keepRemoved, rows, log, cut, staged } : undefined
}

/** The head keeps the newest row of `draft`. The others are appended to the log, as one record. */
export function amendment(
  state: KeyState,
  draft: Head | undefined,
  values?: Addition['values'],
): Amendment {
  const { key, head: before, headVersion } = state
  const older = draft?.rows.slice(1, roomOf(draft)) ?? []
  // From the time, so that a history which begins again takes no name that a reader still holds.
  const number = draft?.log?.next ?? Math.max(Math.floor(state.now) * 1000, before?.log?.next ?? 0)
  const after = draft && trimmed(draft, older, number)
  const name = headKey(key)
  const writes: StoreWrite[] = [
    after ? { type: 'set', key: name, json: encodeHead(after) } : { type: 'remove', key: name },
  ]
  if (older.length > 0) writes.unshift(recordWrite(key, number, older))
  const kept = idsApart(after)
  const garbage = [...idsApart(before)].filter((id) => !kept.has(id))
  const { first = 0, next = 0 } = before?.log ?? {}
  for (let dropped = first; dropped < Math.min(next, after?.log?.first ?? next); dropped++)
    garbage.push(recordId(dropped))
  return {
    check: { key: name, version: headVersion },
    writes,
    values: [...(values ?? [])]
      .filter(([id]) => kept.has(id))
      .map(([id, { json, meta }]) => ({ type: 'set', key: valueKey(key, id), json, meta })),
    garbage: garbage.map((id) => ({ type: 'remove', key: valueKey(key, id) })),
  }
}

export function recordWrite(key: string, number: number, rows: Row[]): StoreWrite {
  return { type: 'set', key: valueKey(key, recordId(number)), json: JSON.stringify(rows) }
}

function trimmed(draft: Head, older: Row[], number: number): Head {
  let { log } = draft
  if (older.length > 0) log = withRecord(log ?? { first: number, next: number }, number, older)
  const room = roomOf(draft)
  const excess = log ? 1 + lengthOf(log) - room : 0
  if (log && excess > 0) log = shortened(log, excess)
  const cut = excess > 0 || draft.rows.length > room || draft.cut
  return { ...draft, rows: draft.rows.slice(0, 1), log, cut }
}
