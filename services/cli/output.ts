import { systemCause } from '../transfer/flaw'
import { Exit, FAILED } from './exit'

/** Control characters, and those that break a line or reorder the text around them. */
const UNSAFE = /[\p{Cc}\p{Cs}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu
const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' }
const STYLES = { bold: [1, 22], dim: [2, 22], red: [31, 39], green: [32, 39] }

export function onTerminal(): boolean {
  return process.stdout.isTTY === true
}

/** Text that cannot steer a terminal. The escapes are JSON's, so JSON stays what it was. */
export function escaped(text: string, keep = ''): string {
  return text.replace(UNSAFE, (char) =>
    keep.includes(char)
      ? char
      : (SHORT_ESCAPES[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`),
  )
}

/** A key holds no control character, and in a pipe it must stay usable as a key. */
export function showKey(key: string): string {
  return onTerminal() ? escaped(key) : key
}

export function styled(style: keyof typeof STYLES, text: string): string {
  if (!onTerminal() || process.env.NO_COLOR || process.env.TERM === 'dumb') return text
  const [on, off] = STYLES[style]
  return `\x1b[${on}m${text}\x1b[${off}m`
}

/** Resolves once the text has left, so a slow reader slows the command and fills no memory. */
export function print(text: string): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (error) => {
      if (!error) return resolve()
      // The reader has all that it wants, as with `| head`.
      const closed = /^(EPIPE|ECONNRESET|EOF)$/.test((error as NodeJS.ErrnoException).code ?? '')
      reject(
        closed ? new Exit(0) : new Exit(FAILED, `Cannot write the output: ${systemCause(error)}.`),
      )
    })
  })
}

export async function printLines(lines: string[]): Promise<void> {
  if (lines.length > 0) await print(`${lines.join('\n')}\n`)
}

/** Aligned columns on a terminal; in a pipe, tabs and no heading. The cells must be escaped. */
export function printTable(rows: string[][], heading?: string[]): Promise<void> {
  if (!onTerminal()) return printLines(rows.map((row) => row.join('\t')))
  const all = heading ? [heading, ...rows] : rows
  const widths = (all[0] ?? []).map((_cell, i) =>
    all.reduce((widest, row) => Math.max(widest, row[i].length), 0),
  )
  const lines = all.map((row) =>
    row
      .map((cell, i) => cell.padEnd(widths[i]))
      .join('  ')
      .trimEnd(),
  )
  if (heading) lines[0] = styled('bold', lines[0])
  return printLines(lines)
}

let statusShown = false

/** A line on the terminal that the next one replaces. Empty text takes it away. */
export function showStatus(text: string): void {
  if (statusShown || text !== '') process.stderr.write(`\r${text}\x1b[K`)
  statusShown = text !== ''
}

/** One line for the person, apart from the output. */
export function tell(text: string): void {
  showStatus('')
  process.stderr.write(`${escaped(text)}\n`)
}
