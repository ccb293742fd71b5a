/* The format of `export`. Files outlive releases: a change here needs a new version. */
import { createHash } from 'node:crypto'
import type { Entry } from '../../plugin/api'
import { describe, isRecord, quote, storedMetaOf } from '../../plugin/internal'
import { counted, Flaw, longestTextFor } from './flaw'
import type { Item } from './item'
import { jsonValue } from './readers/json'
import { LONGEST_TEXT, type Text } from './text'

const FORMAT = 'seneca-registry-export'
const VERSION = 1
const ENTRY_FIELDS = ['key', 'value', 'expiresAt', 'meta', 'error']
const END_FIELDS = ['end', 'count', 'sha256']
const IF_EDITED = 'If you edited the file on purpose, make its last line {"end":true}.'

type Fields = Record<string, unknown>

export function isExport(start: string): boolean {
  return new RegExp(`^\\{[^{\\n]*"format"\\s*:\\s*"${FORMAT}"`).test(start)
}

function entryLine({ key, value, expiresAt, meta, error }: Fields | Entry): string {
  return `${JSON.stringify({ key, value, expiresAt, meta, error })}\n`
}

/** The text of an export, a page at a time. Encrypted values are bound to the `namespace`. */
export async function* exportText(
  pages: AsyncIterable<Entry[]>,
  namespace?: string,
): AsyncGenerator<string> {
  const hash = createHash('sha256')
  let count = 0
  // Held back until the store has answered, so that a failure at the start prints nothing.
  let header = `${JSON.stringify({ format: FORMAT, version: VERSION, namespace: namespace || undefined })}\n`
  for await (const page of pages) {
    const text = page.map((entry) => entryLine({ ...entry, meta: storedMetaOf(entry) })).join('')
    hash.update(text)
    count += page.length
    yield header + text
    header = ''
  }
  yield `${header}${JSON.stringify({ end: true, count, sha256: hash.digest('hex') })}\n`
}

export async function* exportItems(text: Text, largestValue = Infinity): AsyncGenerator<Item> {
  const hash = createHash('sha256')
  let place: 'header' | 'entries' | 'ended' = 'header'
  let namespace = ''
  let count = 0
  let line = 0
  for await (const lines of text.lines(Math.min(longestTextFor(largestValue), LONGEST_TEXT))) {
    for (const json of lines) {
      line++
      if (json.trim() === '') continue
      if (place === 'ended') {
        throw new Flaw('More follows the end of the export. Import one export at a time.', line)
      }
      // A lone bracket is how a formatter, or `jq`, begins what it has spread over many lines.
      const fields = /^\s*[[{]\s*$/.test(json) ? undefined : jsonValue(json, line, largestValue)
      if (!isRecord(fields)) throw new Flaw('Each line of an export must be one JSON object.', line)
      if (place === 'header') {
        checkHeader(fields, line)
        if (typeof fields.namespace === 'string') namespace = fields.namespace
        place = 'entries'
      } else if (fields.end === true) {
        checkEnd(fields, count, hash.digest('hex'), line)
        place = 'ended'
      } else {
        yield { ...toItem(fields, line), namespace }
        // As `export` would write it, so that spacing and escapes make no difference.
        hash.update(entryLine(fields))
        count++
      }
    }
  }
  if (place !== 'ended') {
    throw new Flaw('The export has no "end" line, so it was cut short. Export it again.', line || 1)
  }
}

function checkHeader({ format, version }: Fields, line: number): void {
  if (format !== FORMAT || typeof version !== 'number' || version < VERSION) {
    throw new Flaw(`An export begins with {"format":"${FORMAT}","version":${VERSION}}.`, line)
  }
  if (version === VERSION) return
  throw new Flaw(
    `The export has version ${version}, and this release reads ${VERSION}. ` +
      'Upgrade seneca-registry.',
    line,
  )
}

function checkEnd(end: Fields, count: number, sha256: string, line: number): void {
  checkNames(end, END_FIELDS, line)
  if (end.count !== undefined && end.count !== count) {
    throw new Flaw(
      `The export has ${counted(count)}, and this line says ${describe(end.count)}. ${IF_EDITED}`,
      line,
    )
  }
  if (end.sha256 !== undefined && end.sha256 !== sha256) {
    throw new Flaw(`The checksum does not match, so a line above has changed. ${IF_EDITED}`, line)
  }
}

function toItem(fields: Fields, line: number): Item {
  checkNames(fields, ENTRY_FIELDS, line)
  const { key, value, expiresAt, meta, error } = fields
  if (typeof key !== 'string') throw new Flaw('This line needs a "key" that is text.', line)
  const wrong = (problem: string): Flaw => new Flaw(`The key ${quote(key)} ${problem}.`, line)
  if ((value === undefined) === (error === undefined))
    throw wrong('needs either a "value" or an "error"')
  if (error !== undefined) {
    return {
      key,
      line,
      unreadable: `The value of ${quote(key)} could not be decoded by its store.`,
    }
  }
  if (expiresAt !== undefined && !Number.isSafeInteger(expiresAt))
    throw wrong('needs an "expiresAt" in whole milliseconds since 1970')
  if (meta !== undefined && !isRecord(meta)) throw wrong('needs a "meta" that is an object')
  return { key, line, value, expiresAt: expiresAt as number | undefined, meta }
}

function checkNames(fields: Fields, known: string[], line: number): void {
  const unknown = Object.keys(fields).find((name) => !known.includes(name))
  if (unknown === undefined) return
  throw new Flaw(`The field ${quote(unknown)} is unknown. Known: ${known.join(', ')}.`, line)
}
