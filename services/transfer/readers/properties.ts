import { Pair, parseLines } from 'dot-properties'
import { quote } from '../../../plugin/internal'
import { FALSE_SPACE, falseSpace, Flaw, oversized } from '../flaw'
import type { Note } from '../item'
import { addText, type Members, type Node } from '../nodes'
import { lineEnds, Lines } from '../text'

/** Spring's way to have several documents in one file. */
const SEPARATOR = /^[#!]---[ \t]*$/

/** Java's rules. Each document that has a name in it. */
export function parseProperties(text: string, largestValue: number, note: Note): Node[] {
  refuseOversized(text, largestValue)
  const documents: Node[] = []
  let members: Members | undefined
  let [line, counted, isNoted] = [1, 0, false]
  const parts = parseLines(text, true)
  for (const [i, part] of parts.entries()) {
    const [start] = part.range
    line += lineEnds(text.slice(counted, start))
    counted = start
    if (!(part instanceof Pair)) {
      // Beside another comment, it is only a rule that somebody drew.
      const isAlone = parts[i - 1]?.type !== 'COMMENT' && parts[i + 1]?.type !== 'COMMENT'
      const atMargin = start === 0 || text[start - 1] === '\n'
      if (!atMargin || !SEPARATOR.test(text.slice(...part.range))) continue
      if (isAlone) members = undefined
      else note('As in Spring, a "#---" next to another comment begins no new document.')
      continue
    }
    const written = text.slice(start, part.range[3])
    checkEscapes(written, line)
    // In the name, or just before a value that goes on.
    const { 2: valueStart, 3: valueEnd } = part.range
    if (FALSE_SPACE.test(text.slice(start, valueStart + Number(valueEnd > valueStart + 1))))
      throw falseSpace(line)
    if (/^".*"$/s.test(part.value)) note('As in Java, quotes around a value are part of it.')
    if (!isNoted && /(?<![a-z])[a-z]:\\[^\\\n]/i.test(written)) {
      isNoted = true
      note(
        `Line ${line}: as in Java, a single backslash in ${quote(part.key)} is an escape. In a Windows path, write \\\\.`,
      )
    }
    if (!members) documents.push({ line, content: (members = new Map()) })
    addText(members, part.key, part.value, line)
  }
  return documents
}

/** The parser needs memory for each escape of a value at once. One takes six characters at most. */
function refuseOversized(text: string, largestValue: number): void {
  const lines = new Lines(text)
  let length = 0
  for (let line = lines.next(); line !== undefined; line = lines.next()) {
    if ((length += line.length) > 6 * largestValue) throw oversized(largestValue, lines.number)
    if (!line.endsWith('\\')) length = 0
  }
}

/** What the parser would let pass, and Java would refuse or read in another way. */
function checkEscapes(written: string, line: number): void {
  if (!written.includes('\\')) return
  if (/^\\(\n|$)/.test(written))
    throw new Flaw('A line has only a backslash, and nothing to continue. Remove it.', line)
  if (/\\u(?![\da-fA-F]{4})/.test(written.replaceAll('\\\\', '..')))
    throw new Flaw('A \\u needs four hex digits after it. Write a backslash itself as \\\\.', line)
}
