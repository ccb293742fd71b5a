import { invalidArgument } from '../../plugin/internal'
import { type DocumentRules, itemsOf } from './documents'
import { exportItems, isExport } from './export-format'
import { Flaw, grouped } from './flaw'
import { type Format, formatLike, formatOfName, FORMATS } from './format-names'
import type { Item, Note, Reading } from './item'
import type { Node } from './nodes'
import type { NumberChoice } from './numbers'
import { consulItems, isConsulExport } from './readers/consul'
import { parseEnv } from './readers/env'
import { jsonItems } from './readers/json-keys'
import type { Source } from './source'
import { lineEnds, MIB, Text } from './text'

export interface ReadRules extends DocumentRules {
  format?: Format
  encoding?: string
  numbers?: NumberChoice
  splitDots?: boolean
  /** The most bytes of JSON that the store takes as one value. */
  largestValue: number
}

/** For the formats whose parsers hold all of a file. The others are read as they are needed. */
const LONGEST_HELD = 8 * MIB
const MOST_LINES = 200_000

/** Each gives a file's documents, and loads its parser only then. */
const HELD: Partial<
  Record<Format, (text: string, rules: ReadRules, note: Note) => Promise<Node[]>>
> = {
  yaml: async (text, { numbers, document }) =>
    (await import('./readers/yaml')).parseYaml(text, numbers, document),
  toml: async (text, { numbers }) => [(await import('./readers/toml')).parseToml(text, numbers)],
  ini: async (text, _, note) => [(await import('./readers/ini')).parseIni(fewLines(text), note)],
  properties: async (text, { largestValue }, note) =>
    (await import('./readers/properties')).parseProperties(fewLines(text), largestValue, note),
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
  checkFlags(format, rules)
  const reading = await readAs(format, text, start, rules, note)
  if (!rules.splitDots) return reading
  if (reading.verbatim)
    throw invalidArgument('--split-dots is for files of settings, and this is a dump of a store.')
  return { verbatim: false, items: () => splitDots(reading.items() as Iterable<Item>) }
}

async function readAs(
  format: Format,
  text: Text,
  start: string,
  rules: ReadRules,
  note: Note,
): Promise<Reading> {
  if (format === 'export')
    return { verbatim: true, items: () => exportItems(text, rules.largestValue) }
  const parse = HELD[format]
  if (parse) {
    const documents = await parse(await text.whole(LONGEST_HELD), rules, note)
    return { verbatim: false, items: itemsOf(documents, rules, note) }
  }
  const whole = await text.whole()
  const { numbers, largestValue } = rules
  const hasKey = rules.key !== undefined
  if (format === 'env') return { verbatim: false, items: () => parseEnv(whole, largestValue, note) }
  const mayBeConsul = rules.format === undefined && start.startsWith('[')
  const ofNoKeys = !rules.key && /^\[\s*\]\s*$/.test(start)
  if (
    format === 'consul' ||
    (mayBeConsul && (ofNoKeys || isConsulExport(whole, largestValue, hasKey)))
  )
    return { verbatim: true, items: () => consulItems(whole, largestValue, note) }
  return {
    verbatim: false,
    items: () => jsonItems(whole, { numbers, largestValue, jsonc: true }, hasKey, note),
  }
}

function guess(file: string, start: string): Format {
  if (isExport(start)) return 'export'
  const isSection = /^\[(?!true|false|null)\[?[a-z_][^\n]*\]\s*(\n|$)/i.test(start)
  // Much text is valid as YAML or .env by accident, so those are never guessed from content.
  const format =
    formatOfName(file) ?? (/^([{[]|\/[/*])/.test(start) && !isSection ? 'json' : formatLike(file))
  if (format) return format
  if (isSection) throw new Flaw('Its format is unknown. Pass --format ini or --format toml.')
  throw new Flaw(`Its format is unknown. Pass --format with one of ${FORMATS.join(', ')}.`)
}

function checkFlags(format: Format, { document, profile, numbers }: ReadRules): void {
  if (document !== undefined && profile)
    throw invalidArgument('Give --document or --profile, and not both.')
  if ((document !== undefined || profile) && format !== 'yaml' && format !== 'properties')
    throw invalidArgument(
      `--${profile ? 'profile' : 'document'} is for YAML and .properties files, and this is read as ${format}.`,
    )
  if (numbers === 'number' && (format === 'ini' || format === 'properties'))
    throw invalidArgument(
      `Every value of the format ${format} is text, so it takes no --numbers number.`,
    )
}

function fewLines(text: string): string {
  if (lineEnds(text) <= MOST_LINES) return text
  throw new Flaw(`It has over ${grouped(MOST_LINES)} lines, the most for its format. Split it.`)
}

function* splitDots(items: Iterable<Item>): Generator<Item> {
  for (const item of items) yield { ...item, key: item.key.replaceAll('.', '/') }
}
