import { RegistryError } from '../../base/errors'
import type { Content, Store } from '../../stores/store'
import { corrupt, extrasOf, valueOf } from '../entries'
import { LONGEST_REPLY } from '../reads'
import { type Head, MOST_CHANGES, type Row } from './format'
import { damagedHistory, isDamaged, type Ledger } from './ledger'
import { readPast } from './past'
import { recorderOf } from './recording'
import type { PastChange } from './types'

/** A writer may drop an old value or record between the read of the head and theirs. */
const MOST_READS = 3

export async function history(
  store: Store,
  { key, limit = Infinity }: { key: string; limit?: number },
  deadline: number,
): Promise<{ changes: PastChange[] }> {
  const { ledger, policy } = recorderOf(store).recorder
  const mostOf = (head: Head | undefined): number =>
    Math.min((policy.termsOf(key) ?? head)?.keep ?? 0, limit)
  const { changes } = await readChanges(ledger, key, mostOf, deadline)
  return { changes: changes.map(({ row, content }) => toChange(key, row, content)) }
}

/** A key's newest rows, each with its value. */
export async function readChanges(
  ledger: Ledger,
  key: string,
  mostOf: (head: Head | undefined) => number,
  deadline: number,
): Promise<{ head?: Head; cut?: true; changes: { row: Row; content?: Content }[] }> {
  for (let reads = 1; ; reads++) {
    const state = await ledger.readOne(key, deadline)
    if (isDamaged(state)) throw damagedHistory(key)
    const { head } = state
    const most = Math.min(mostOf(head), MOST_CHANGES + 1)
    const past = await readPast(ledger, state, ({ length }) => length >= most, deadline, most)
    const rows = past.rows.slice(0, most)
    checkReplyLength(rows)
    const earlier = rows.slice(1).map((row) => ({ key, row }))
    const values = [state.entry, ...(await ledger.valuesOf(earlier, deadline))]
    const isWhole = !past.isOvertaken && rows.every((row, i) => !row.apart || values[i])
    if (isWhole || reads === MOST_READS)
      return { head, cut: past.cut, changes: rows.map((row, i) => ({ row, content: values[i] })) }
  }
}

export function checkReplyLength(rows: (Row | undefined)[]): void {
  if (rows.reduce((sum, row) => sum + (row?.apart ?? 0), 0) <= LONGEST_REPLY) return
  throw new RegistryError('too_large', 'These changes hold over 256 MiB of values. Ask for fewer.')
}

function toChange(key: string, row: Row, content: Content | undefined): PastChange {
  const { id, at, by, print, expired, unrecorded } = row
  return {
    id,
    key,
    type: print === undefined ? 'remove' : 'set',
    at,
    ...(by !== undefined && { by }),
    ...(print !== undefined && decoded(key, content)),
    ...(expired && { reason: 'expired' }),
    ...(unrecorded && { unrecorded }),
  }
}

/** One damaged value must neither hide nor fail the others. */
export function decoded(key: string, content: Content | undefined): Partial<PastChange> {
  try {
    if (!content) throw corrupt(key, 'its record in the history is missing or damaged')
    const entry = { ...content, lease: undefined, version: 0 }
    const { expiresAt, meta } = extrasOf(entry, {})
    return { value: valueOf(entry), ...(expiresAt && { expiresAt }), ...(meta && { meta }) }
  } catch (error) {
    const { code, message } = error as RegistryError
    return { error: { code, message } }
  }
}
