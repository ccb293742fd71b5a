import { prefixOf, quote } from '../../../plugin/internal'
import { Flaw } from '../flaw'
import type { Note } from '../item'
import { addText, checkName, duplicate, type Members, type Node } from '../nodes'
import { Lines } from '../text'

const SECTION = /^\[((?:[^\]"]|"[^"]*")*)\]\s*(?:[;#].*)?$/s
/** As git writes it. */
const SUBSECTION = /^([^\s"]+)\s+"([^"\\]*)"$/
/** As MySQL's `skip-networking`. */
const BARE_NAME = /^([\p{L}_][\p{L}\p{N}_.-]*)(?:\s+[;#].*)?$/su
/** Three quotes are Grafana's. */
const QUOTED = /^(?:"""(.*?)"""|"([^"]*)"|'([^']*)')\s*(?:[;#].*)?$/s
const LONGEST_HEADER = 8192

interface Assignment {
  name: string
  line: number
  indent: number
  /** The text after the name, and each line that continues it. */
  parts: string[]
}

/**
 * INI has no standard, and the parsers on npm guess types and cut values without a word. This reads
 * what Python, PHP, git and Windows write, and refuses a line that they would read in different ways.
 */
export function parseIni(text: string, note: Note): Node {
  const members: Members = new Map()
  const lines = new Lines(text)
  let section = ''
  let open: Assignment | undefined
  let blanks = 0
  const finish = (): void => {
    if (open) add(members, prefixOf(section), open, note)
    open = undefined
  }
  for (let written = lines.next(); written !== undefined; written = lines.next()) {
    const [content, line] = [written.trim(), lines.number]
    if (content === '') blanks++
    if (/^([;#]|$)/.test(content)) continue
    const indent = written.length - written.trimStart().length
    if (open && indent > open.indent && continues(open, content, line)) {
      for (; blanks > 0; blanks--) open.parts.push('')
      open.parts.push(content)
      continue
    }
    finish()
    blanks = 0
    if (content.startsWith('[')) section = sectionIn(content, line)
    else if (!/^[^;#]*[=:]/.test(content) && BARE_NAME.test(content))
      addText(members, prefixOf(section) + content.split(/\s/, 1)[0], '', line)
    else open = { ...assignmentIn(content, line), indent }
  }
  finish()
  return { line: 1, content: members }
}

/** To Python, any line that is indented further does. To the others, none. */
function continues({ name, parts }: Assignment, content: string, line: number): boolean {
  const hasBegun = parts.length > 1 || parts[0].trim() === ''
  const mayBeNew =
    /^\[[^\]]*\]$/.test(content) || (!hasBegun && /^[\w.-][\w .[\]-]*(=(?!=)|:\s)/.test(content))
  if (!mayBeNew) return true
  throw new Flaw(
    `It is indented further than ${quote(name)}, so some tools take it for more of that value. If it is, begin the value on a line of its own. If not, indent both alike.`,
    line,
  )
}

function sectionIn(content: string, line: number): string {
  const name = SECTION.exec(content.slice(0, LONGEST_HEADER))?.[1].trim()
  if (name === undefined) throw new Flaw('A section must be [name], alone on its line.', line)
  if (name.startsWith('['))
    throw new Flaw('INI has no [[name]]. If this is TOML, pass --format toml.', line)
  checkName(name, line)
  return name.replace(SUBSECTION, '$1/$2')
}

function assignmentIn(content: string, line: number): Omit<Assignment, 'indent'> {
  // A name may hold a colon, as in `//host/:token=…`, but not one with a space after it.
  const [equals, colon] = [content.indexOf('='), content.search(/:(\s|$)/)]
  const at = equals < 0 ? content.indexOf(':') : colon >= 0 && colon < equals ? colon : equals
  if (content.startsWith('!'))
    throw new Flaw(
      'Other files are not included. Import each by itself, and remove this line.',
      line,
    )
  if (at < 0) throw new Flaw('It is not name = value. Correct it, or start it with ";".', line)
  if (/^[\w.-]+:\S*$/.test(content.slice(0, at)) && at === equals)
    throw new Flaw(
      'Either its ":" or its "=" may end the name. Put spaces around the one that does.',
      line,
    )
  const name = content.slice(0, at).trimEnd()
  checkName(name, line)
  return { name, line, parts: [content.slice(at + 1)] }
}

function add(members: Members, prefix: string, assignment: Assignment, note: Note): void {
  const { name, line } = assignment
  const value = valueOf(assignment, note)
  const earlier = members.get(prefix + name)
  if (earlier && earlier.content !== value) {
    const remedy = 'Keep one, or to make a list, write [] after both names.'
    throw new Flaw(`${quote(prefix + name)} is also given on line ${earlier.line}. ${remedy}`, line)
  }
  if (!/.\[\]$/.test(name)) return addText(members, prefix + name, value, line)
  // PHP's way to write a list.
  const key = prefix + name.slice(0, -2)
  const list = members.get(key) ?? { line, content: [] }
  if (!Array.isArray(list.content)) throw duplicate(key, list.line, line)
  list.content.push({ line, content: value })
  members.set(key, list)
}

function valueOf({ name, line, parts }: Assignment, note: Note): string {
  const fail = (problem: string): Flaw => new Flaw(`The value of ${quote(name)} ${problem}`, line)
  const value = parts[0].trim()
  const quoted = parts.length === 1 ? QUOTED.exec(value) : null
  if (quoted) {
    if (quoted[2]?.includes('\\\\'))
      throw fail('has \\\\, which only some tools take as one backslash. Use single quotes.')
    note('Quotes around a value are taken off.')
    return quoted[1] ?? quoted[2] ?? quoted[3]
  }
  if (/^"/.test(value) && value.includes('\\"'))
    throw fail('has \\", which only some tools take as an escape. Use single quotes.')
  if (/^("[^"]*|'[^']*)$/.test(value))
    throw fail(`has no closing ${value[0]} on its line. Add one.`)
  if (/^[“„‘].*[“”‘’]$/s.test(value)) throw fail('is in curly quotes. Use straight ones.')
  if (/\s\\$/.test(parts[0]))
    throw fail('ends in a backslash, which only some tools continue. Join the lines.')
  if (parts.length > 1 && value !== '')
    note('A line that is indented further than a name is more of its value.')
  if (parts.length > 1) return [value, ...parts.slice(1)].join('\n')

  const comment = parts[0].search(/\s(;|#(\s|#|$))/)
  const text = (comment < 0 ? parts[0] : parts[0].slice(0, comment)).trim()
  if (/\s#/.test(text) || (comment >= 0 && /^[^"]*"[^"]*$/.test(text)))
    throw fail(
      'has a "#" or ";" that may start a comment. Put the value in quotes, or a space after the "#".',
    )
  if (comment >= 0)
    note(
      'A ";" or "#" after a value and a space starts a comment. To keep one, put the value in quotes.',
    )
  return text
}
