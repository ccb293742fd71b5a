import { consulItems, isConsulExport } from './consul'
import { parseEnv } from './env'
import { exportItems, isExport } from './export-format'
import { Flaw } from './flaw'
import { type Format, formatOfName, FORMATS } from './format-names'
import type { Note, Reading } from './item'
import { parseJson } from './json'
import { flatten, type Node } from './nodes'
import type { NumberChoice } from './numbers'
import type { Source } from './source'
import { lineEnds, Text } from './text'

export interface ReadRules {
  format?: Format
  encoding?: string
  numbers?: NumberChoice
  /** The key that the input goes below. */
  key?: string
}

/** Finds an input's format from its flag, its first line or its name. */
export async function read(
  source: Source,
  file: string,
  rules: ReadRules,
  note: Note,
): Promise<Reading> {
  const text = await Text.of(source, rules.encoding)
  const start = await text.start()
  // More often a download or a pipe that failed than a wish to import nothing.
  if (start === '') throw new Flaw('It is empty.')
  if (start.startsWith('```')) {
    const whole = await text.whole()
    const line = 1 + lineEnds(whole.slice(0, whole.indexOf('`')))
    throw new Flaw('It is inside a Markdown code fence. Remove the ``` lines.', line)
  }
  const format = rules.format ?? guess(file, start)
  const nested = (root: Node | undefined): Reading => ({
    verbatim: false,
    items: () => (root ? flatten(root, rules.key !== undefined, note) : []),
  })

  if (format === 'export') return { verbatim: true, items: () => exportItems(text) }
  if (format === 'yaml') {
    const { LONGEST_YAML, parseYaml } = await import('./yaml')
    return nested(parseYaml(await text.whole(LONGEST_YAML), rules.numbers))
  }
  const whole = await text.whole()
  if (format === 'env') return { verbatim: false, items: () => parseEnv(whole, note) }

  const jsonc = format === 'jsonc'
  if (format === 'consul' || (rules.format === undefined && start.startsWith('['))) {
    // Consul's flags have up to 20 digits, and need no decision from the user.
    const root = parseJson(whole, { numbers: 'text', jsonc })
    const ofNoKeys = Array.isArray(root.content) && root.content.length === 0 && !rules.key
    if (format === 'consul' || ofNoKeys || isConsulExport(root))
      return { verbatim: true, items: () => consulItems(root, note) }
  }
  return nested(parseJson(whole, { numbers: rules.numbers, jsonc }))
}

function guess(file: string, start: string): Format {
  if (isExport(start)) return 'export'
  // Much text is valid as YAML or .env by accident, so those are never guessed from content.
  const format = formatOfName(file) ?? (/^[{[]/.test(start) ? 'json' : undefined)
  if (format) return format
  throw new Flaw(`Its format is unknown. Pass --format with one of ${FORMATS.join(', ')}.`)
}
