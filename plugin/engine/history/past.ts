/* Reads a key's rows from its head and its log. */
import { decodeRecord, recordId, type Row, valueKey } from './format'
import type { Ledger } from './ledger'
import { USUAL } from './log'
import { type KeyState, newestRows, timelineOf } from './timeline'

/** As much of a key's history as was asked for. */
export interface Past {
  /** Newest first, beginning with the present state. */
  rows: Row[]
  /** Older rows were dropped, or were not read. */
  cut?: true
  /** A writer dropped some of the rows while they were read. */
  isOvertaken?: true
}

/** Reads records, a few at first and then more at a time, until the rows are enough. */
export async function readPast(
  ledger: Ledger,
  state: KeyState,
  isEnough: (rows: Row[]) => boolean,
  deadline: number,
  firstStep = 1,
): Promise<Past> {
  const { key } = state
  const timeline = timelineOf(state)
  const rows = [...newestRows(timeline)]
  const { first = 0, next = 0, contents = {} } = timeline.log ?? {}
  let firstNow: number | undefined
  for (let end = next, step = firstStep; end > first; end -= step, step *= 4) {
    if (isEnough(rows)) return { rows, cut: true }
    const numbers = Array.from({ length: Math.min(step, end - first) }, (_, i) => end - 1 - i)
    const names = numbers.map((number) => valueKey(key, recordId(number)))
    const records = (await ledger.store.read(names, deadline)).map(decodeRecord)
    if (records.includes(undefined))
      firstNow = (await ledger.readOne(key, deadline)).head?.log?.first ?? Infinity
    for (const [i, number] of numbers.entries()) {
      const record = records[i]
      if (record) rows.push(...record.slice(0, (contents[number] ?? USUAL).length))
      else if (number < Number(firstNow)) return { rows, cut: true, isOvertaken: true }
      else rows.push(lostRow(number, rows[rows.length - 1]))
    }
  }
  return { rows, cut: timeline.cut }
}

function lostRow(number: number, { at }: Row): Row {
  return { id: recordId(number), at, print: 'damaged', damaged: true, lost: true }
}
