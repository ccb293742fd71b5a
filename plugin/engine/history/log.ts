/* A key's older rows. A write appends one record and drops the oldest, and reads none of them. */
import { decodeRecord, type Log, recordId, type Row, valueKey } from './format'
import type { Ledger } from './ledger'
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

type Content = (string | 0)[]

const USUAL: Content = [0]

/** Notes what the record with this number holds. */
export function withRecord(log: Log, number: number, rows: Row[]): Log {
  const content = rows.map((row) => (row.apart === undefined ? 0 : row.id))
  const isUsual = content.length === 1 && content[0] === 0
  return {
    first: Math.min(log.first, number),
    next: Math.max(log.next, number + 1),
    contents: isUsual ? log.contents : { ...log.contents, [number]: content },
  }
}

export function lengthOf({ first, next, contents = {} }: Log): number {
  return Object.values(contents).reduce((sum, { length }) => sum + length - 1, next - first)
}

/** Without its oldest rows. It must have more than that. */
export function shortened(log: Log, count: number): Log {
  const contents = { ...log.contents }
  let { first } = log
  for (let left = count; left > 0;) {
    const content = contents[first] ?? USUAL
    if (content.length > left) contents[first] = content.slice(0, -left)
    else delete contents[first++]
    left -= content.length
  }
  return { first, next: log.next, ...(Object.keys(contents).length > 0 && { contents }) }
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
