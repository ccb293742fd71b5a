import { quote } from '../../../plugin/internal'
import { Flaw, oversized } from '../flaw'
import type { Item, Note } from '../item'
import { Lines } from '../text'

export const ENV_NAME = '[\\p{L}\\p{M}\\p{N}_./:-]+'
const ASSIGNMENT = new RegExp(`^\\s*(?:export\\s+)?(${ENV_NAME})\\s*=(.*)$`, 'su')
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\', $: '$' }

/** Every value is text. Where the tools that read .env files disagree on a line, it is refused. */
export function* parseEnv(text: string, largestValue: number, note: Note): Generator<Item> {
  const lines = new Lines(text)
  const longest = 2 * largestValue + 65_536
  for (let first = lines.next(); first !== undefined; first = lines.next()) {
    if (/^\s*(#|$)/.test(first)) continue
    const line = lines.number
    if (first.length > longest) throw oversized(largestValue, line)
    const parts = ASSIGNMENT.exec(first)
    if (!parts) throw new Flaw('It is not NAME=value. Correct it, or start it with "#".', line)
    const [, key, rest] = parts
    const fail = (problem: string): Flaw => new Flaw(`The value of ${quote(key)} ${problem}`, line)
    const start = rest.trimStart()
    const mark = /^["'`]/.exec(start)?.[0]
    let written: string
    if (mark) {
      const pieces = [start.slice(1)]
      let end: number
      let length = 0
      while ((end = closingQuote(pieces[pieces.length - 1], mark)) < 0) {
        const next = lines.next()
        if (next === undefined) throw fail(`has no closing ${mark}. Add one.`)
        if ((length += next.length + 1) > longest)
          throw fail(`has no closing ${mark} within the largest value.`)
        pieces.push(next)
      }
      const last = pieces.pop() as string
      if (!/^\s*(#|$)/.test(last.slice(end + 1))) {
        const where = lines.number === line ? '' : ` on line ${lines.number}`
        throw fail(
          `goes on after its closing ${mark}${where}. Put all of it in one pair of quotes.`,
        )
      }
      written = [...pieces, last.slice(0, end)].join('\n')
    } else written = unquoted(rest, fail)
    if (mark !== "'" && /(?<!\\)\$[{(A-Za-z_]/.test(written)) {
      note('Variables such as ${NAME} are not expanded: they are stored as they are written.')
    }
    yield { key, line, value: mark === '"' ? unescape(written, fail) : written }
  }
}

function closingQuote(text: string, mark: string): number {
  for (let at = 0; at < text.length; at++) {
    if (text[at] === mark) return at
    if (text[at] === '\\' && mark === '"') at++
  }
  return -1
}

function unquoted(rest: string, fail: (problem: string) => Flaw): string {
  const comment = rest.search(/\s#/)
  const value = (comment < 0 ? rest : rest.slice(0, comment)).trim()
  if (value.includes('#')) {
    throw fail(
      'has a "#", which some tools take as a comment. Put the value in quotes, or a space before the comment.',
    )
  }
  if (/^[“”„‘’].*[“”‘’]$/s.test(value)) throw fail('is in curly quotes. Use straight ones.')
  return value
}

function unescape(written: string, fail: (problem: string) => Flaw): string {
  const escapes = Array.from(written.matchAll(/\\(.)/gs), ([, char]) => char)
  const known = escapes.filter((char) => char in ESCAPES).length
  if (known === 0) return written
  // In "C:\Users\new" or "C:\temp", nobody means a line feed or a tab.
  if (known < escapes.length || /^[a-z]:\\[nrt]/i.test(written)) {
    throw fail('has backslashes that may or may not be escapes. Use single quotes, or double them.')
  }
  return written.replace(/\\(.)/gs, (_escape, char: string) => ESCAPES[char])
}
