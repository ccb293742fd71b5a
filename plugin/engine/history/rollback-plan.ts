/* Which keys a rollback changes, and to what. */
import { invalidArgument, quote } from '../../base/errors'
import { ROOT } from '../../base/keys'
import { type Row, timeOf } from './format'
import { damagedHistory, isDamaged, isWithin, type Ledger } from './ledger'
import { allRows, isSameState, type KeyState, timelineOf } from './timeline'
import type { Rollback, RollbackResult } from './types'

type Reason = RollbackResult['left'][number]['reason']

/** What a rollback would do to one key. */
export interface Move {
  key: string
  /** Tells whether the key has been written since. */
  mark: string
  /** Kept while that takes little memory, to save a second read. */
  state?: KeyState
  /** The change that it undoes, or goes back to. */
  subject?: Row
  /** The state to bring back. None for a key that had no value. */
  target?: Row
  /** Why it cannot be made, or that the key already has that state. */
  obstacle?: Reason | 'needless'
}

export interface Plan {
  moves: Move[]
  /** The change that is undone, or gone back to. */
  subject?: Pick<Row, 'at'> & Partial<Row>
  /** What the new rows say that they undo. */
  undoes?: string
  /** The id of a rollback that was cut short, which this one finishes. */
  finishes?: string
}

/** In `undoes`, for the changes that nobody recorded, which have no id in common. */
const UNRECORDED = 'unrecorded'
const KEPT_LENGTH = 8 * 1024 * 1024
const ROW_LENGTH = 200

export function markOf(state: KeyState): string {
  return `${state.entry?.version ?? 0} ${allRows(timelineOf(state)).at(0)?.id}`
}

export async function planRollback(
  ledger: Ledger,
  wish: Rollback,
  deadline: number,
): Promise<Plan> {
  const { key, to, change } = wish
  if (wish.recurse && typeof to === 'string' && timeOf(to) === undefined)
    throw invalidArgument(`The time of the change ${quote(to)} is not known. Give a time as "to".`)
  const moves = await movesIn(ledger, wish, deadline)
  const where = key === ROOT ? 'the tree' : quote(key)
  if (moves.length === 0) {
    throw invalidArgument(
      `No change to ${where} is on record. Check the key, and that the option "history" covers it.`,
    )
  }
  if (typeof to === 'number') return { moves }
  const id = to ?? change
  if (id === undefined) return lastChange(moves, where)
  const named = moves.filter(({ subject }) => subject?.id === id)
  if (named.length === 0)
    throw invalidArgument(
      `The history of ${where} has no change ${quote(id)}. See history for ids.`,
    )
  return { moves: to === undefined ? named : moves, subject: named[0].subject, undoes: change }
}

async function movesIn(ledger: Ledger, wish: Rollback, deadline: number): Promise<Move[]> {
  if (!wish.recurse) {
    const state = await ledger.readOne(wish.key, deadline)
    if (isDamaged(state)) throw damagedHistory(wish.key)
    return timelineOf(state).rows.length > 0 ? [{ ...moveOf(state, wish), state }] : []
  }
  const listing = await ledger.list([wish.key], deadline)
  const keys = [...listing.heads.keys()].filter((key) => isWithin(key, wish))
  const moves: Move[] = []
  let kept = 0
  await ledger.survey(
    keys,
    () => deadline,
    listing,
    async (listed) => {
      const { key, headVersion } = listed
      const hasMoved = headVersion !== listing.heads.get(key)
      const state = hasMoved ? await ledger.readOne(key, deadline) : listed
      if (isDamaged(state)) return moves.push({ key, mark: '', obstacle: 'damaged' })
      if (timelineOf(state).rows.length === 0) return
      const move = moveOf(state, wish, hasMoved)
      kept += (state.entry?.json.length ?? 0) + ROW_LENGTH * (state.head?.rows.length ?? 0)
      moves.push(kept < KEPT_LENGTH ? { ...move, state } : move)
    },
  )
  return moves
}

/** `hasMoved`: the key's newest change came after the rollback began. */
function moveOf(state: KeyState, { to, change }: Rollback, hasMoved = false): Move {
  const timeline = timelineOf(state)
  const rows = allRows(timeline)
  // To undo an expiry is to undo the write that caused it.
  const newest = rows[0].expired ? 1 : 0
  const id = to ?? change
  const named =
    id === undefined ? newest + Number(hasMoved) : rows.findIndex((row) => row.id === id)
  let index = to === undefined ? named + 1 : named
  if (index < 0) index = indexAt(rows, to as string | number)
  const target = rows.at(index)

  let obstacle: Move['obstacle']
  if (!target && (timeline.cut || rows[rows.length - 1].unrecorded)) obstacle = 'unknown'
  else if (isSameState(target, rows[0])) obstacle = 'needless'
  else if (hasMoved || (to === undefined && named > newest)) obstacle = 'changed'
  else if (target?.damaged) obstacle = 'damaged'
  else if ((target?.expiresAt ?? Infinity) <= state.now) obstacle = 'expired'
  return { key: state.key, mark: markOf(state), subject: rows[named], target, obstacle }
}

/** The row that stood at a time, or just after another key's change. Past the end if none did. */
function indexAt(rows: Row[], to: string | number): number {
  const moment = typeof to === 'number' ? { at: to, id: '~' } : { at: timeOf(to) ?? 0, id: to }
  const index = rows.findIndex((row) => !isLater(row, moment))
  if (index >= 0) return index
  // A value that was there before the history began stands for all earlier times.
  const oldest = rows.length - 1
  return rows[oldest].unrecorded && rows[oldest].print !== undefined ? oldest : rows.length
}

export function isLater(a: Pick<Row, 'at' | 'id'>, b: Pick<Row, 'at' | 'id'>): boolean {
  return a.at === b.at ? a.id > b.id : a.at > b.at
}

function lastChange(moves: Move[], where: string): Plan {
  const damaged = moves.filter(({ subject, obstacle }) => !subject && obstacle === 'damaged')
  // Under a change that nobody recorded lies the last one that somebody did.
  const recorded = moves.flatMap(
    ({ subject, target }) => (subject?.unrecorded ? target : subject) ?? [],
  )
  if (recorded.length === 0 && damaged.length > 0) throw damagedHistory(damaged[0].key)
  if (recorded.length === 0) throw invalidArgument(`No change to ${where} is on record.`)
  const last = recorded.reduce((a, b) => (isLater(b, a) ? b : a))

  function undoing(id: string): Plan {
    const own = moves.filter(({ subject }) =>
      id === UNRECORDED ? subject?.unrecorded && subject.at >= last.at : subject?.id === id,
    )
    const first = own.at(0)?.subject
    const subject = id === UNRECORDED && moves.length > 1 ? first && { at: first.at } : first
    return { moves: [...own, ...damaged], subject, undoes: id }
  }

  if (moves.some(({ subject, target }) => subject?.unrecorded && target?.id === last.id))
    return undoing(UNRECORDED)
  const rest = last.undoes === undefined ? undefined : undoing(last.undoes)
  if (rest?.moves.some(({ obstacle }) => !obstacle)) return { ...rest, finishes: last.id }
  return undoing(last.id)
}
