import { Nesting } from './nesting'
import { inline, NESTED, numberText, type Writer } from './writer'

/** Text that is text to YAML 1.1 too, where `no` and `on` are truth values. */
const PLAIN = /^(?!(?:y|n|yes|no|on|off|true|false|null)$)[a-z_/][\w./@-]*(?: [\w./@-]+)*$/i
/** Lines that a literal block keeps as they are, also through an editor that trims them. */
const BLOCK = /^[!-~][ -~\n]*$/
const UNPRINTABLE = /[\x7f-\xa0\u2028\u2029\ufeff\ufffe\uffff]/g
const LONGEST_PLAIN = 200

function scalar(value: unknown): string {
  if (typeof value === 'number') return numberText(value).replace(/^.*e/, '!!float $&')
  if (typeof value !== 'string') return String(value)
  if (value.length <= LONGEST_PLAIN && PLAIN.test(value)) return value
  return JSON.stringify(value).replace(
    UNPRINTABLE,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}

/** What follows a name's colon. */
function valueAt(indent: string, value: unknown): string {
  if (Array.isArray(value) && value.length > 0)
    return value.map((item) => `\n${indent}- ${inline(item, scalar)}`).join('')
  if (
    typeof value !== 'string' ||
    !value.includes('\n') ||
    !BLOCK.test(value) ||
    / \n| $|\n\n$/.test(value)
  )
    return ` ${inline(value, scalar)}`
  const lines = value
    .trimEnd()
    .split('\n')
    .map((line) => (line === '' ? '\n' : `\n${indent}${line}`))
  return ` |${value.endsWith('\n') ? '' : '-'}${lines.join('')}`
}

export function yamlWriter(): Writer {
  const nesting = new Nesting()
  let isEmpty = true
  return {
    ...NESTED,
    line(key, value) {
      isEmpty = false
      if (key === '') return `${inline(value, scalar)}\n`
      const { kept, names } = nesting.place(key)
      const path = names.map((name, i) => `${'  '.repeat(kept + i)}${scalar(name)}:`)
      return `${path.join('\n')}${valueAt('  '.repeat(kept + names.length), value)}\n`
    },
    end: () => (isEmpty ? '{}\n' : ''),
  }
}
