/* Moves a key's history from one store to another. */
import { partlyWritten, RegistryError } from '../../base/errors'
import { compareKeys } from '../../base/keys'
import type { Store, StoreWrite } from '../../stores/store'
import { untilCommitted } from '../contention'
import { recordWrite, roomOf } from './amendment'
import {
  encodeHead,
  type Head,
  headKey,
  idsNamed,
  type Log,
  type Row,
  type Terms,
  valueKey,
} from './format'
import { damagedHistory, isDamaged, isWithin } from './ledger'
import { withRecord } from './log'
import { readPast } from './past'
import { readChanges } from './read'
import { recorderOf } from './recording'
import { type KeyState, stateOf } from './timeline'
import type { MovedHistory, Reach } from './types'

/** So that a record fits the smallest store's value. */
const ROWS_PER_RECORD = 50

/** With `recurse`, only the keys that have a history. */
export async function exportHistory(
  store: Store,
  reach: Reach,
  deadline: number,
): Promise<{ entries: { key: string; history?: MovedHistory }[] }> {
  const { key } = reach
  const { ledger } = recorderOf(store).recorder
  if (reach.recurse) {
    const keys = [...(await ledger.listHeads([key], deadline)).keys()]
    const within = keys.filter((each) => isWithin(each, reach)).sort(compareKeys)
    return { entries: within.map((each) => ({ key: each })) }
  }
  const { head, cut, changes } = await readChanges(ledger, key, () => Infinity, deadline)
  if (!head || changes.length === 0) return { entries: [] }
  const rows = changes.map(({ row, content }): MovedHistory['rows'][number] => {
    const { id, at, by, print, expiresAt, unrecorded, expired, lost } = row
    const isKept = content && !row.damaged
    const value = isKept
      ? { json: content.json, meta: content.meta, expiresAt }
      : { damaged: true as const }
    return { id: lost ? `v${id}` : id, at, by, unrecorded, expired, ...(print && value) }
  })
  return {
    entries: [{ key, history: { keep: head.keep, keepRemoved: head.keepRemoved, cut, rows } }],
  }
}

/** Gives the key this history, unless it has one of its own. With no rows, it only shows that it could. */
export async function importHistory(
  store: Store,
  { key, history }: { key: string; history: MovedHistory },
  deadline: number,
): Promise<{ ok: boolean }> {
  if (store.inMemory && !('recorder' in store))
    throw new RegistryError(
      'unsupported',
      'A tree in memory holds history only with the option "history".',
    )
  const { ledger, policy } = recorderOf(store).recorder
  const terms = policy.termsOf(key, history)
  if (!terms || history.rows.length === 0) return { ok: false }
  const rows = history.rows.map(({ json, meta, ...row }): Row => {
    if (row.damaged) return { ...row, print: 'damaged' }
    return json === undefined
      ? row
      : { ...row, ...stateOf({ key, json, meta, expiresAt: row.expiresAt }) }
  })
  const values = history.rows
    .slice(0, roomOf(terms))
    .flatMap(({ id, json, meta }, i): StoreWrite[] =>
      rows[i].apart ? [{ type: 'set', key: valueKey(key, id), json: json as string, meta }] : [],
    )

  return untilCommitted(key, deadline, async () => {
    const state = await ledger.readOne(key, deadline)
    if (isDamaged(state)) throw damagedHistory(key)
    const own = await readPast(ledger, state, () => false, deadline, ROWS_PER_RECORD)
    if (!isPartOf(own.rows, rows)) return { ok: false }
    const { head, records } = laidOut(state, terms, rows, history.cut)
    const checks = [{ key: headKey(key), version: state.headVersion }]
    const writes = [{ type: 'set', key: headKey(key), json: encodeHead(head) }] as const
    // The head first, so that nothing is taken for an orphan.
    if ((await ledger.store.commit({ checks, writes }, deadline)) === false) return false
    const named = idsNamed(head)
    const garbage = [...idsNamed(state.head)]
      .filter((id) => !named.has(id))
      .map((id): StoreWrite => ({ type: 'remove', key: valueKey(key, id) }))
    await ledger
      .writeEach([...records, ...values, ...garbage], deadline)
      .catch((error: unknown) => {
        throw partlyWritten('A part of the history was written. To finish, repeat the call', error)
      })
    return { ok: true }
  })
}

/** Whether nothing would be lost: each row came by an earlier copy, or is this copy's own write. */
function isPartOf(own: Row[], given: Row[]): boolean {
  const ids = new Set(given.map(({ id }) => id))
  const prints = new Set(given.map(({ print }) => print))
  const earlier = (own.at(0)?.print === given[0].print ? own.slice(1) : own).filter(
    ({ unrecorded, print }) => !unrecorded || !prints.has(print),
  )
  // What lies before the oldest row that both have came the same way, and the source has dropped it.
  const shared = earlier.findLastIndex(({ id }) => ids.has(id))
  return (shared < 0 ? earlier : earlier.slice(0, shared)).every(
    ({ id, lost }) => lost ?? ids.has(id),
  )
}

function laidOut(
  { key, now, head: before }: KeyState,
  terms: Terms,
  all: Row[],
  wasCut: boolean | undefined,
): { head: Head; records: StoreWrite[] } {
  const [newest, ...older] = all.slice(0, roomOf(terms))
  const records: StoreWrite[] = []
  let number = Math.max(Math.floor(now) * 1000, before?.log?.next ?? 0)
  let log: Log | undefined
  for (; older.length > 0; number++) {
    const rows = older.splice(-ROWS_PER_RECORD)
    log = withRecord(log ?? { first: number, next: number }, number, rows)
    records.push(recordWrite(key, number, rows))
  }
  const { keep, keepRemoved } = terms
  const cut = wasCut || all.length > roomOf(terms) || undefined
  return { head: { keep, keepRemoved, rows: [newest], log, cut }, records }
}
