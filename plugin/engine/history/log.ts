/* A key's older rows. A write appends one record and drops the oldest, and reads none of them. */
import type { Log, Row } from './format'

type Content = (string | 0)[]

/** One row, with its value in it. */
export const USUAL: Content = [0]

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
