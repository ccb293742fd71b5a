import { counted } from '../transfer/flaw'
import { showStatus, tell } from './output'

/** A job that is over sooner shows nothing. */
const QUIET_MS = 300
const TERMINAL_MS = 100
const LOG_MS = 5000

export type Progress = (stage: string, done: number, total?: number) => void

/** Shows how far a job is: in place on a terminal, and as an occasional line in a log. */
export function startProgress(): Progress {
  const inPlace = process.stderr.isTTY && process.env.TERM !== 'dumb'
  let due = Date.now() + (inPlace ? QUIET_MS : LOG_MS)
  return (stage, done, total) => {
    if (Date.now() < due) return
    due = Date.now() + (inPlace ? TERMINAL_MS : LOG_MS)
    const share = total ? ` (${Math.floor((100 * done) / total)}%)` : ''
    const text = `${stage}: ${counted(done)}${share}`
    if (inPlace) showStatus(text)
    else tell(text)
  }
}
