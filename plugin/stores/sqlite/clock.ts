import { steadyNow } from '../../base/time'
import type { Clock } from '../clock'

/** Less than this is rounding, or the time that the question took. */
const NOTICED_MS = 20

/**
 * The machine's clock as SQLite reads it, which all who share the file have in common. It differs
 * from `Date.now` only in a process that has replaced that, so it is read only when `Date.now` jumps.
 */
export function machineClock(read: () => number): Clock {
  let wallLead = Infinity
  let correction = 0

  function now(): number {
    const wall = Date.now()
    if (Math.abs(wall - steadyNow() - wallLead) > NOTICED_MS) {
      const time = read()
      const isSame = time > wall - NOTICED_MS && time < Date.now() + NOTICED_MS
      correction = isSame ? 0 : time - wall
      wallLead = wall - steadyNow()
    }
    return wall + correction
  }

  return { isLocal: true, now, earliest: now, ready: () => undefined }
}
