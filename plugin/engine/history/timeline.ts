/* What a key's head and its present value say together. Nothing here touches a store. */
import { exceedsBytes } from '../../base/limits'
import type { Content, StoreEntry } from '../../stores/store'
import { type Head, type Log, printOf, type Row } from './format'

/** A key and its head, as they were read. */
export interface KeyState {
  readonly key: string
  /** As stored, so also of an expired entry. */
  readonly version: number
  /** None if it has expired. */
  readonly entry: StoreEntry | undefined
  readonly headVersion: number
  /** None also where it is damaged. */
  readonly head: Head | undefined
  /** The store's time. */
  readonly now: number
}

export interface Timeline {
  /** Those of the head, newest first. */
  rows: Row[]
  log?: Log
  cut?: true
  /** Staged rows whose change may yet come. */
  pending: Row[][]
  /** The present state, where the rows end in another. */
  noticed?: Row
}

/** A longer value is kept apart from its row, so that many rows fit one commit. */
const INLINE_BYTES = 512

export function timelineOf(state: KeyState): Timeline {
  const { head, entry, now } = state
  const present = entry && stateOf(entry)
  let rows = head?.rows ?? []
  let pending: Row[][] = []
  if (head?.staged?.base === (entry?.version ?? 0)) pending = head.staged.plans
  else if (head?.staged) rows = [...planThatHappened(head, present?.print), ...rows]

  const last = rows.at(0)
  let noticed: Row | undefined
  if (last?.print !== present?.print)
    noticed = entry ? noticedValue(entry, present, last, now) : noticedRemoval(last as Row, now)
  // A lease's expiry moves, and that is no change.
  else if (last && entry) rows = [{ ...last, expiresAt: entry.expiresAt }, ...rows.slice(1)]

  const top = noticed ?? last
  const isForgotten = head && top && !entry && top.at + head.keepRemoved <= now
  return isForgotten
    ? { rows: [], pending }
    : { rows, log: head?.log, cut: head?.cut, pending, noticed }
}

/** Newest first, beginning with the present state. The log goes on from there. */
export function newestRows({ rows, noticed }: Timeline): Row[] {
  return noticed ? [noticed, ...rows] : rows
}

/** Any writer that records would have settled the plans, so only one that does not leaves doubt. */
function planThatHappened({ rows, staged }: Head, print: string | undefined): Row[] {
  const plans = staged?.plans ?? []
  const ending = (plan: Row[]): string | undefined => (plan.at(0) ?? rows.at(0))?.print
  const match = plans.find((plan) => ending(plan) === print)
  if (match) return match
  // The change may have failed. The value that the plan found was there, and it has the only copy.
  return plans.at(0)?.filter((row) => row.unrecorded) ?? []
}

function noticedValue(
  { version }: StoreEntry,
  state: Partial<Row> | undefined,
  last: Row | undefined,
  now: number,
): Row {
  return {
    id: `v${version.toString(36)}`,
    at: Math.max(now, last?.at ?? 0),
    ...state,
    unrecorded: true,
  }
}

function noticedRemoval({ id, at: setAt, expiresAt = Infinity, reads }: Row, now: number): Row {
  const at = Math.max(now, setAt)
  if (reads && expiresAt > now) return { id: `x${id}`, at, expired: true }
  return expiresAt <= now
    ? { id: `x${id}`, at: Math.max(setAt, expiresAt), expired: true }
    : { id: `x${id}`, at, unrecorded: true }
}

/** The part of a row that tells of a value. */
export function stateOf(content: Content & { damage?: string }): Partial<Row> {
  if (content.damage !== undefined) return { print: 'damaged', damaged: true }
  const { json, meta, expiresAt, priority, reads } = content
  const length = json.length + (meta?.length ?? 0)
  const isApart =
    length > INLINE_BYTES || exceedsBytes(JSON.stringify(json + (meta ?? '')), INLINE_BYTES)
  const value = isApart ? { apart: length } : { json, meta }
  return { print: printOf(content), ...value, expiresAt, priority, reads }
}

export function isSameState(a: Partial<Row> | undefined, b: Partial<Row> | undefined): boolean {
  return a?.print === b?.print && a?.expiresAt === b?.expiresAt && a?.priority === b?.priority
}
