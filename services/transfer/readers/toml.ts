/*
 * smol-toml tells no lines, and not how a number or a date was written. So it parses a second text too,
 * in which each value is its own offset in the first.
 */
import { parse, TomlError } from 'smol-toml'
import { FALSE_SPACE, falseSpace, Flaw, grouped } from '../flaw'
import { checkDepth, type Members, type Node } from '../nodes'
import { type NumberChoice, readPlainNumber } from '../numbers'
import { lineFinder } from '../text'

/** Values, lists and tables. Each takes up to a kilobyte while it is read. */
const MOST_VALUES = 200_000
/** The name under which a table has its offset. It is no key, so a file that uses it is refused anyway. */
const PLACE = '\0'
const PLACE_IS = '"\\u0000"='

const STRING =
  /"""(?:[^"\\]+|\\[^]|"(?!""))*"{0,5}|'''[^]*?(?:'{3,5}|$)|"[^"\\\n]*(?:\\.[^"\\\n]*)*"?|'[^'\n]*'?/y
const BARE_VALUE = /(?:\d{4}-\d\d-\d\d (?=\d))?[^\s,\]}#]+/y

export function parseToml(text: string, numbers: NumberChoice): Node {
  const lineAt = lineFinder(text)
  let values: unknown
  let places: unknown
  try {
    const offsets = withOffsets(text)
    values = parse(text, { integersAsBigInt: true })
    places = parse(offsets)
  } catch (error) {
    throw explained(error, text, lineAt)
  }

  function scalarAt(value: unknown, offset: number, line: number): Node['content'] {
    if (typeof value === 'string' || typeof value === 'boolean') return value
    const written = matchAt(BARE_VALUE, text, offset)
    if (typeof value === 'object') return written
    return readPlainNumber(written, Number(value), numbers, line)
  }

  function nodeOf(value: unknown, place: unknown, parentLine: number, depth: number): Node {
    if (typeof place === 'number') {
      const line = lineAt(place)
      return { line, content: scalarAt(value, place, line) }
    }
    // A list of tables has no offset of its own, and neither has a table that a dotted name implies.
    const own: unknown = Array.isArray(place) ? place[0] : (place as Record<string, unknown>)[PLACE]
    const line = typeof own === 'number' ? lineAt(own) : parentLine
    checkDepth(depth, line)
    let content: Node[] | Members
    if (Array.isArray(value)) {
      const items = (place as unknown[]).slice(-value.length)
      content = value.map((item, i) => nodeOf(item, items[i], line, depth + 1))
    } else {
      const pairs = Object.entries(value as object)
      const at = place as Record<string, unknown>
      content = new Map(
        pairs.map(([name, item]) => [name, nodeOf(item, at[name], line, depth + 1)]),
      )
    }
    const [first] = content.values()
    return { line: typeof own === 'number' ? line : (first?.line ?? line), content }
  }
  return nodeOf(values, places, 1, 0)
}

/** Also begins each list and each table with its offset. What is no valid TOML gives nonsense. */
function withOffsets(text: string): string {
  const pieces: string[] = []
  const open: string[] = []
  let [copied, count, wantsValue] = [0, 0, false]
  const replace = (from: number, to: number, piece: string): number => {
    pieces.push(text.slice(copied, from), piece)
    return (copied = to)
  }
  for (let at = 0; at < text.length;) {
    const char = text[at]
    if (count > MOST_VALUES)
      throw new Flaw(
        `It has over ${grouped(MOST_VALUES)} values and tables, the most for TOML. Split it.`,
      )
    if (char === '#') at = text.indexOf('\n', at) >>> 0
    else if (/\s/.test(char)) at++
    else if (char === '=' || char === ',') {
      wantsValue = char === '=' || open.at(-1) === '['
      at++
    } else if (char === ']' || char === '}') {
      const opener = open.pop()
      if (opener === 'header' && open.length === 0) replace(at + 1, at + 1, `\n${PLACE_IS}${at}`)
      wantsValue = false
      at++
    } else if (!wantsValue) {
      if (char === '[') open.push('header')
      if (char === '.' || (char === '[' && open.length === 1)) count++
      at += matchAt(STRING, text, at).length || 1
    } else if (char === '[' || char === '{') {
      count++
      open.push(char)
      wantsValue = char === '['
      at = replace(at + 1, at + 1, `${wantsValue ? '' : PLACE_IS}${at},`)
    } else {
      count++
      wantsValue = false
      const written = matchAt(STRING, text, at) || matchAt(BARE_VALUE, text, at)
      at = replace(at, at + written.length, String(at))
    }
  }
  return pieces.join('') + text.slice(copied)
}

function matchAt(pattern: RegExp, text: string, at: number): string {
  pattern.lastIndex = at
  return pattern.exec(text)?.[0] ?? ''
}

const REMEDIES: [RegExp, string][] = [
  [/escape/, 'Use single quotes, or write a backslash as \\\\.'],
  [/redefine/, 'Keep one of the two.'],
  [/invalid value|numeric|leading zero/, 'Put text in straight quotes.'],
  [/nested/, 'Flatten it.'],
]

function explained(error: unknown, text: string, lineAt: (offset: number) => number): unknown {
  if (error instanceof RangeError) return new Flaw('It has a text that is too long for any value.')
  if (!(error instanceof TomlError)) return error
  if (
    FALSE_SPACE.test(
      text
        .split('\n', error.line)
        .at(-1)
        ?.charAt(error.column - 1) ?? '',
    )
  )
    return falseSpace(error.line)
  // Its further lines quote the file.
  const cause = error.message.split('\n', 1)[0].replace(/^[^:]*: |\. aborting\.$/g, '')
  const remedy =
    REMEDIES.find(([pattern]) => pattern.test(cause))?.[1] ?? 'Check this line and the one before.'
  return new Flaw(
    `It is not valid TOML: ${cause}. ${remedy}`,
    Math.min(error.line, lineAt(text.trimEnd().length)),
  )
}
