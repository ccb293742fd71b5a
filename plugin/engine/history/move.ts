/* What a rollback would do to one key. */
import { type Row, timeOf } from './format'
import type { Past } from './past'
import { isSameState, type KeyState, newestRows, timelineOf } from './timeline'
import type { Rollback, RollbackResult } from './types'

/** As a `change`: all that nobody recorded, which have no id in common. */
export const UNRECORDED = 'unrecorded'

export interface Move {
  key: string
  /** Tells whether the key has been written since. */
  mark: string
  /** Kept while that takes little memory, to save a second read. */
  state?: KeyState
  /** The key's newest row. */
  top?: Row
  /** The change that it undoes, or goes back to. */
  subject?: Row
  /** The state to bring back. None for a key that had no value. */
  target?: Row
  /** The key is a lock or a registration. */
  isLive?: boolean
  /** Why it cannot be made, or that the key already has that state. */
  obstacle?: RollbackResult['left'][number]['reason'] | 'needless'
}

type Moment = Pick<Row, 'at' | 'id'>

export function isLater(a: Moment, b: Moment): boolean {
  return a.at === b.at ? a.id > b.id : a.at > b.at
}

export function markOf(state: KeyState): string {
  return `${state.entry?.version ?? 0} ${newestRows(timelineOf(state)).at(0)?.id}`
}

/** The id or the time that a wish names, if any. */
function namedIn({ to, change }: Rollback): string | number | undefined {
  return to ?? (change === UNRECORDED ? undefined : change)
}

/** Gives the test of whether these rows of a key reach back far enough for the wish. */
export function reachesBack(wish: Rollback, hasMoved: boolean): (rows: Row[]) => boolean {
  const wanted = namedIn(wish)
  if (wanted === undefined)
    return (rows) => rows.length >= 2 + Number(hasMoved) + Number(rows[0].expired ?? 0)
  const time = (typeof wanted === 'number' ? wanted : timeOf(wanted)) ?? -Infinity
  // A client may have made the id, by a clock that is ahead, and the row before it is needed too.
  return (rows) => rows[rows.length - 1].at < time && rows[rows.length - 1].id !== wanted
}

/** None if the wish does not concern the key. `hasMoved`: its newest change came after the rollback began. */
export function moveOf(
  state: KeyState,
  { rows, cut }: Past,
  wish: Rollback,
  hasMoved: boolean,
): Move | undefined {
  const { to, change } = wish
  const [top, oldest] = [rows[0], rows[rows.length - 1]]
  const known = { key: state.key, mark: markOf(state), top }
  // To undo an expiry is to undo the write that caused it.
  const newest = top.expired ? 1 : 0
  const id = namedIn(wish)
  const named =
    id === undefined ? newest + Number(hasMoved) : rows.findIndex((row) => row.id === id)
  if (named < 0 && change !== undefined) {
    const mayBeDropped = cut && isLater(oldest, momentOf(change))
    return mayBeDropped ? { ...known, obstacle: 'unknown' } : undefined
  }
  const moment = to === undefined || named >= 0 ? undefined : momentOf(to)
  const target = moment ? rowAt(rows, moment) : rows.at(to === undefined ? named + 1 : named)
  // Before that, the key may have had a history that ended in a removal, and has been dropped.
  const isLongAgo = moment && moment.at < oldest.at - Number(state.head?.keepRemoved)

  let obstacle: Move['obstacle']
  if (!target && (cut || oldest.unrecorded || isLongAgo)) obstacle = 'unknown'
  else if (isSameState(target, top)) obstacle = 'needless'
  else if (hasMoved || (to === undefined && named > newest)) obstacle = 'changed'
  else if (target?.damaged) obstacle = 'damaged'
  else if ((target?.expiresAt ?? Infinity) <= state.now) obstacle = 'expired'
  return { ...known, subject: rows[named], target, obstacle }
}

/** The end of a millisecond, or just after a change. */
function momentOf(to: string | number): Moment {
  return typeof to === 'number' ? { at: to, id: '~' } : { at: timeOf(to) ?? Infinity, id: to }
}

function rowAt(rows: Row[], moment: Moment): Row | undefined {
  const oldest = rows[rows.length - 1]
  // A value that was there before the history began stands for all earlier times.
  const first = oldest.unrecorded && oldest.print !== undefined ? oldest : undefined
  return rows.find((row) => row.lost ?? !isLater(row, moment)) ?? first
}
