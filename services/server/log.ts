import { ignore } from '../../plugin/internal'
import { LEVELS } from '../log-levels'

export type LogLevel = (typeof LEVELS)[number]

/** Writes one event. Callers pass no keys, values or tokens, and no text that a request brought. */
export type Log = (level: Exclude<LogLevel, 'silent'>, event: string, fields?: object) => void

/** Beyond this, lines are dropped: a stuck reader must not fill the memory. */
const BACKLOG_BYTES = 8 * 1024 * 1024

/** One JSON object to a line, on standard error. */
export function createLog(least: LogLevel): Log {
  // A log that nobody reads any more is no reason to stop serving.
  process.stderr.on('error', ignore)
  const threshold = LEVELS.indexOf(least)
  return (level, event, fields) => {
    if (LEVELS.indexOf(level) < threshold || process.stderr.writableLength > BACKLOG_BYTES) return
    const line = JSON.stringify({ time: new Date().toISOString(), level, event, ...fields })
    process.stderr.write(`${line}\n`)
  }
}
