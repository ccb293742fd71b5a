/* The stored form of history. docs/history.md describes it, and it must stay readable for ever. */
import { quote, RegistryError } from '../../base/errors'
import { prefixOf, ROOT } from '../../base/keys'
import { isRecord } from '../../base/values'
import { HIDDEN } from '../../stores/hidden'
import type { Content, StoreEntry } from '../../stores/store'
import { mayHaveNotes, notesIn, withNotes } from '../notes'

/** Format 1 is this one with every row in the head. */
const FORMAT = 2

/** The most that are kept of one key. */
export const MOST_CHANGES = 1000

/** One change to a key, with the state that it left. */
export interface Row {
  /** The rows that one call wrote share it. */
  id: string
  at: number
  by?: string
  /** Tells this value from others. A removal has none. */
  print?: string
  json?: string
  meta?: string
  /** The length of a value that has a record of its own. */
  apart?: number
  expiresAt?: number
  priority?: number
  reads?: number
  /** Nobody recorded it, so `at` is when it was noticed. */
  unrecorded?: true
  expired?: true
  /** Its value could not be decoded, and was not kept. */
  damaged?: true
  /** In a rollback of several commits: the change that it undoes, so that it can be finished. */
  undoes?: string
  /** Never stored. It stands for the rows of a record that is missing or damaged. */
  lost?: true
}

/** How much of a key's history is kept. */
export interface Terms {
  keep: number
  keepRemoved: number
}

/** The records that hold a key's older rows. Each is written once, and has the next number. */
export interface Log {
  first: number
  next: number
  /**
   * By a record's number, one item for each of its rows that still counts: the row's id if its value
   * is kept apart, or else 0. Most records are `[0]`, and are left out.
   */
  contents?: Record<number, (string | 0)[]>
}

/** A key's history. Rows are newest first, and go on in the log. */
export interface Head extends Terms {
  rows: Row[]
  log?: Log
  /** Older rows were dropped. */
  cut?: true
  /** Rows written ahead of their change. They count once the key has left the version `base`. */
  staged?: { base: number; plans: Row[][] }
}

const under = (folder: string, key: string): string =>
  key === ROOT ? `${HIDDEN}/${folder}` : `${HIDDEN}/${folder}/${key}`

export const headKey = (key: string): string => under('keys', key)
export const valuesKey = (key: string): string => under('values', key)
export const valueKey = (key: string, id: string): string => prefixOf(valuesKey(key)) + id
/** A record of the log lies beside the values. No row's id begins with `r`. */
export const recordId = (number: number): string => `r${number.toString(36)}`
export const tidyKey = (branch: string): string => under('tidy', branch)

/** Takes the folder off a hidden key. */
export function outOfFolder(hidden: string): string {
  return hidden.slice(hidden.indexOf('/', HIDDEN.length + 1) + 1)
}

export function encodeHead(head: Head): string {
  return JSON.stringify({ format: FORMAT, ...head })
}

/** Undefined for one that is damaged. */
export function decodeHead(key: string, { json }: StoreEntry): Head | undefined {
  const head = parsed(json)
  if (!isRecord(head) || typeof head.format !== 'number') return undefined
  if (head.format > FORMAT) {
    throw new RegistryError(
      'unsupported',
      `A later version wrote the history of ${quote(key)}. Upgrade seneca-registry.`,
    )
  }
  const { keep, keepRemoved, rows, log, staged = { plans: [] } } = head
  const plans = isRecord(staged) && staged.plans
  const isSound = Array.isArray(plans) && plans.every(isRows) && isRows(rows) && isLog(log)
  return isSound && typeof keep === 'number' && typeof keepRemoved === 'number'
    ? (head as unknown as Head)
    : undefined
}

/** Undefined for one that is missing or damaged. */
export function decodeRecord(entry: StoreEntry | undefined): Row[] | undefined {
  const rows = entry && parsed(entry.json)
  return isRows(rows) ? (rows as Row[]) : undefined
}

/** Nothing for damaged text. */
export function parsed(json: string): unknown {
  try {
    return JSON.parse(json)
  } catch {
    return undefined
  }
}

function isLog(log: unknown): boolean {
  if (!isRecord(log)) return log === undefined
  const { first, next, contents = {} } = log as unknown as Log
  const isContent = (items: unknown): boolean =>
    Array.isArray(items) && items.every((item) => item === 0 || isId(item))
  if (!Number.isSafeInteger(first) || !Number.isSafeInteger(next)) return false
  const isBounded = first < next && next - first <= MOST_CHANGES
  return isBounded && isRecord(contents) && Object.values(contents).every(isContent)
}

function isRows(rows: unknown): boolean {
  const isRow = (row: unknown): boolean => isRecord(row) && isId(row.id) && Number(row.at) >= 0
  return Array.isArray(rows) && rows.every(isRow)
}

/** The ids of the rows whose values have records of their own. */
export function idsApart(head: Head | undefined): Set<string> {
  const rows = head ? head.rows.concat(...(head.staged?.plans ?? [])) : []
  const ids = new Set(rows.filter((row) => row.apart !== undefined).map((row) => row.id))
  for (const id of Object.values(head?.log?.contents ?? {}).flat()) if (id) ids.add(id)
  return ids
}

/** All that a head names among the hidden keys of `valuesKey`. */
export function idsNamed(head: Head | undefined): Set<string> {
  const ids = idsApart(head)
  const { first = 0, next = 0 } = head?.log ?? {}
  for (let number = first; number < next; number++) ids.add(recordId(number))
  return ids
}

// Looked up once: under Jest, each use of a global is slow.
const { imul } = Math

/** Two 32-bit hashes and a length. It only has to notice a write that nobody recorded. */
export function printOf({ json, meta: stored }: Content): string {
  // A new time alone is no change.
  const meta =
    (mayHaveNotes(stored) ? withNotes(stored, { idle: notesIn(stored).idle }) : stored) ?? ''
  let [a, b] = [0x811c9dc5, 0x9e3779b9]
  for (const text of [json, meta]) {
    for (let i = 0; i < text.length; i++) {
      const unit = text.charCodeAt(i)
      a = imul(a ^ unit, 0x01000193)
      b = imul(((b << 13) | (b >>> 19)) ^ unit, 0x85ebca6b)
    }
  }
  return [a >>> 0, b >>> 0, json.length].map((part) => part.toString(36)).join('.')
}

const digits = (number: number, count: number): string =>
  Math.floor(number).toString(36).padStart(count, '0').slice(-count)

let serial = 0

/** Ids sort by their time, and within one process by the order in which they were made. */
export function newId(at: number): string {
  return `c${digits(at, 9)}${digits(serial++, 5)}${digits(Math.random() * 36 ** 5, 5)}`
}

export function isNewId(given: unknown): boolean {
  return typeof given === 'string' && /^c[\da-z]{19}$/.test(given)
}

/** None for a change that nobody recorded. */
export function timeOf(id: string): number | undefined {
  return id.startsWith('c') ? parseInt(id.slice(1, 10), 36) : undefined
}

function isId(given: unknown): boolean {
  return typeof given === 'string' && /^\w+$/.test(given)
}
