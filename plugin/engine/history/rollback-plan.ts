/* Which change a rollback is about, and so which keys it changes. */
import { invalidArgument, quote } from '../../base/errors'
import { ROOT } from '../../base/keys'
import { isProcessKey } from '../../base/process-keys'
import { parsed, type Row, timeOf } from './format'
import { damagedHistory, isDamaged, isWithin, type Ledger } from './ledger'
import { readPast } from './past'
import { isLater, type Move, moveOf, reachesBack, UNRECORDED } from './move'
import { timelineOf } from './timeline'
import type { Rollback } from './types'

export interface Plan {
  moves: Move[]
  /** The change that is undone, or gone back to. */
  subject?: Pick<Row, 'id' | 'at'>
  /** The id of a rollback that was cut short, which this one finishes. */
  finishes?: string
}

const KEPT_LENGTH = 8 * 1024 * 1024
const ROW_LENGTH = 700

/** Gives the reason in place of a plan where no such change is on record. */
export async function planRollback(
  ledger: Ledger,
  wish: Rollback,
  deadline: number,
): Promise<Plan | string> {
  const { key, to, change, recurse } = wish
  if (recurse && typeof to === 'string' && timeOf(to) === undefined)
    throw invalidArgument(`The time of the change ${quote(to)} is not known. Give a time as "to".`)
  const moves = await movesIn(ledger, wish, deadline)
  const where = key === ROOT ? 'the tree' : quote(key)
  let plan: Plan | undefined
  if (to !== undefined) {
    const subject = moves.find(({ subject }) => subject?.id === to)?.subject
    if (subject || (typeof to === 'number' && moves.length > 0)) plan = { moves, subject }
  } else if (change !== undefined) plan = undoing(moves, change)
  else plan = recurse ? lastChange(moves, where) : lastOfKey(moves)
  if (plan) return plan

  const damaged = moves.find(isUnreadable)
  if (damaged) throw damagedHistory(damaged.key)
  const id = typeof to === 'string' ? to : change
  const remedy = recurse ? '' : ' For the keys below it, pass recurse.'
  return id === undefined
    ? `No change to ${where} is on record. Check that the option "history" covers it.${remedy}`
    : `No change ${quote(id)} is in the history of ${where}. See history for ids.${remedy}`
}

async function movesIn(ledger: Ledger, wish: Rollback, deadline: number): Promise<Move[]> {
  const listing = wish.recurse ? await ledger.list([wish.key], deadline) : undefined
  const keys = listing ? [...listing.heads.keys()].filter((key) => isWithin(key, wish)) : [wish.key]
  const moves: Move[] = []
  let kept = 0
  await ledger.survey(
    keys,
    () => deadline,
    listing,
    async (listed) => {
      const { key, headVersion } = listed
      const hasMoved = listing !== undefined && headVersion !== listing.heads.get(key)
      // A listing also lacks a key that the store's permissions hide, and only a read tells.
      const isInDoubt = listing && !listed.entry && timelineOf(listed).noticed?.unrecorded
      const state = hasMoved || isInDoubt ? await ledger.readOne(key, deadline) : listed
      if (isDamaged(state)) return moves.push({ key, mark: '', obstacle: 'damaged' })
      if (timelineOf(state).rows.length === 0) return
      const past = await readPast(ledger, state, reachesBack(wish, hasMoved), deadline)
      const move = moveOf(state, past, wish, hasMoved)
      if (!move) return
      move.isLive = [move.top, move.target].some((row) => isOfProcess(key, row))
      if (move.isLive) move.obstacle ??= 'live'
      kept += (state.entry?.json.length ?? 0) + ROW_LENGTH * (state.head?.rows.length ?? 0)
      moves.push(kept < KEPT_LENGTH ? { ...move, state } : move)
    },
  )
  return moves
}

/** A rollback would take a lock from its holder, or bring back an instance that has stopped. */
function isOfProcess(key: string, row: Row | undefined): boolean {
  if (row?.expiresAt === undefined) return false
  return isProcessKey(
    { key, expiresAt: row.expiresAt, value: row.json && parsed(row.json) },
    row.at,
  )
}

const isUnreadable = ({ top }: Move): boolean => top === undefined
const isOpen = ({ obstacle }: Move): boolean => obstacle === undefined
/** Not a value that was there before its history began. */
const isUnrecorded = ({ subject, target }: Move): boolean =>
  subject?.unrecorded === true && target !== undefined

/** None if no key has this change. Keys of which that cannot be told come along, to be named as left. */
function undoing(moves: Move[], id: string): Plan | undefined {
  const own = moves.filter((move) =>
    id === UNRECORDED ? isUnrecorded(move) : move.subject?.id === id,
  )
  if (own.length === 0) return undefined
  const doubtful = moves.filter(
    (move) => !move.subject && (isUnreadable(move) || move.obstacle === 'unknown'),
  )
  return {
    moves: [...own, ...doubtful],
    subject: { id, at: (own[0].subject as Row).at },
    finishes: moves.find(({ top }) => top?.undoes === id)?.top?.id,
  }
}

function lastOfKey([move]: (Move | undefined)[]): Plan | undefined {
  const subject = move?.subject
  return subject && (move.target || !subject.unrecorded) ? { moves: [move], subject } : undefined
}

function lastChange(moves: Move[], where: string): Plan | undefined {
  // A key that came and has expired again leaves nothing to undo, and nor does a lock's renewal.
  const felt = moves.filter(
    ({ top, obstacle, isLive }) => !isLive && (!top?.expired || obstacle !== 'needless'),
  )
  // Under a change that nobody recorded lies the last one that somebody did.
  const recorded = felt.flatMap(
    ({ subject, target }) => (subject?.unrecorded ? target : subject) ?? [],
  )
  if (recorded.length === 0) return undefined
  const last = recorded.reduce((a, b) => (isLater(b, a) ? b : a))
  const rest = last.undoes === undefined ? undefined : undoing(moves, last.undoes)
  if (rest?.moves.some(isOpen)) return rest

  const unrecorded = moves.filter(
    (move) => !move.isLive && isUnrecorded(move) && Number(move.subject?.at) >= last.at,
  )
  if (unrecorded.length === 0) return undoing(moves, last.id)
  const isLaterThanLast = ({ target }: Move): boolean => target?.id === last.id
  const isOneRemoval = unrecorded.every(({ subject }) => subject?.print === undefined)
  if (isOneRemoval ? unrecorded.some(isLaterThanLast) : unrecorded.every(isLaterThanLast))
    return undoing([...unrecorded, ...moves.filter(isUnreadable)], UNRECORDED)
  throw invalidArgument(
    `The last change to ${where} cannot be told, because a writer without history changed ${quote(unrecorded[0].key)}. ` +
      `Pass change "${UNRECORDED}" to undo all such changes, or change "${last.id}" for the last recorded one.`,
  )
}
