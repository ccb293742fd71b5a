import { quote } from '../../plugin/internal'
import { Flaw } from './flaw'
import type { Item, Note } from './item'

const ASSIGNMENT = /^\s*(?:export\s+)?([\p{L}\p{M}\p{N}_./:-]+)\s*=(.*)$/su
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\', $: '$' }

/** Every value is text. Where the tools that read .env files disagree on a line, it is refused. */
export function* parseEnv(text: string, note: Note): Generator<Item> {
  const lines = text.split('\n')
  for (let at = 0; at < lines.length; at++) {
    if (/^\s*(#|$)/.test(lines[at])) continue
    const line = at + 1
    const parts = ASSIGNMENT.exec(lines[at])
    if (!parts) throw new Flaw('It is not NAME=value. Correct it, or start it with "#".', line)
    const [, key, rest] = parts
    const fail = (problem: string): Flaw => new Flaw(`The value of ${quote(key)} ${problem}`, line)
    const start = rest.trimStart()
    const mark = /^["'`]/.exec(start)?.[0]
    let written: string
    if (mark) {
      const pieces = [start.slice(1)]
      let end: number
      while ((end = closingQuote(pieces[pieces.length - 1], mark)) < 0) {
        if (++at === lines.length) throw fail(`has no closing ${mark}. Add one.`)
        pieces.push(lines[at])
      }
      const last = pieces.pop() as string
      if (!/^\s*(#|$)/.test(last.slice(end + 1))) {
        const where = at + 1 === line ? '' : ` on line ${at + 1}`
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
