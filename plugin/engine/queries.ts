import { type Awaitable, repeatUntil, then } from '../base/awaitable'
import { invalidArgument } from '../base/errors'
import { compileGlob } from '../base/glob'
import {
  afterBranch,
  compareKeys,
  isAtOrBelow,
  isKey,
  justAfter,
  parentOf,
  prefixOf,
  ROOT,
} from '../base/keys'
import { clockOf } from '../stores/clock'
import { hasExpired, type Store, type StoreEntry, type StoreScan } from '../stores/store'
import { extrasOf, valueOrError } from './entries'
import type { Entry, EntryPage, KeyPage } from './replies'

export interface ListQuery {
  key: string
  recurse: boolean
  offset?: number
  limit?: number
  /** The last key of the page before, relative to `key`. */
  cursor?: string
}

export interface EntriesQuery {
  key: string
  match?: string
  from?: string
  to?: string
  reverse?: boolean
  sortBy?: 'createdAt' | 'updatedAt'
  offset?: number
  limit?: number
  /** The last key of the page before, relative to `key`. */
  cursor?: string
}

/** A cursor names a key and no position, so keys that come and go cannot shift a page. */
function toCursor(relativeKey: string): string {
  return `k${encodeURIComponent(relativeKey)}`
}

export function checkCursor(given: unknown): string {
  if (typeof given === 'string' && given.length < 65_536 && /^k[\w%.!~*'()-]*$/.test(given)) {
    try {
      if (given === 'k' || isKey(fromCursor(given))) return given
    } catch {
      // A broken escape, refused below with every other malformed cursor.
    }
  }
  throw badCursor()
}

export function badCursor(): Error {
  return invalidArgument('cursor must be the one that the page before gave, unchanged.')
}

export function fromCursor(cursor: string): string {
  return decodeURIComponent(cursor.slice(1))
}

/** Visits live entries in order, until `visit` answers true or there are no more. */
export function walk(
  store: Pick<Store, 'scan' | 'clock'>,
  first: StoreScan,
  deadline: number,
  visit: (entry: StoreEntry) => boolean,
): Awaitable<void> {
  let scan = first
  return repeatUntil(() =>
    then(store.scan(scan, deadline), (entries) => {
      const now = clockOf(store).now()
      for (const entry of entries) if (!hasExpired(entry, now) && visit(entry)) return true
      if (scan.limit === undefined || entries.length < scan.limit) return true
      const { key } = entries[entries.length - 1]
      // Growing, so that a filter that passes little needs few round trips.
      const limit = scan.limit * 4
      scan = scan.reverse ? { ...scan, limit, to: key } : { ...scan, limit, from: justAfter(key) }
      return false
    }),
  )
}

export function list(store: Store, query: ListQuery, deadline: number): Awaitable<KeyPage> {
  const { key, recurse, offset = 0, limit = Infinity } = query
  const after = query.cursor === undefined ? undefined : fromCursor(query.cursor)
  const keys = recurse
    ? descendants(store, key, after, deadline)
    : children(store, query, after, deadline)
  return then(keys, (all) => {
    const found = offset > 0 ? all.slice(offset) : all
    return found.length > limit
      ? { keys: found.slice(0, limit), cursor: toCursor(found[limit - 1]) }
      : { keys: found }
  })
}

function children(
  store: Store,
  { key, offset = 0, limit }: ListQuery,
  after: string | undefined,
  deadline: number,
): Awaitable<string[]> {
  const prefix = prefixOf(key)
  const from = after ? afterBranch(prefix + after) : prefix
  const names: string[] = []
  const scan = { key, from, limit: limit && offset + limit + 1, shallow: true, keysOnly: true }
  const walked = walk(store, scan, deadline, (entry) => {
    const slash = entry.key.indexOf('/', prefix.length)
    const name = entry.key.slice(prefix.length, slash < 0 ? undefined : slash)
    return name !== names[names.length - 1] && names.push(name) === scan.limit
  })
  return then(walked, () => names)
}

/** Breadth first. In tree order each level comes out sorted, so nothing needs sorting again. */
function descendants(
  store: Store,
  key: string,
  after: string | undefined,
  deadline: number,
): Awaitable<string[]> {
  const prefix = prefixOf(key)
  const levels: string[][] = []
  const walked = walk(store, { key, from: prefix, keysOnly: true }, deadline, (entry) => {
    const relative = entry.key.slice(prefix.length)
    for (let depth = 0, end = -1; end < relative.length; depth++) {
      end = relative.indexOf('/', end + 1)
      if (end < 0) end = relative.length
      const level = (levels[depth] ??= [])
      const branch = relative.slice(0, end)
      if (level[level.length - 1] !== branch) level.push(branch)
    }
    return false
  })
  return then(walked, () => {
    const rest = after ? levels.slice(after.split('/').length - 1) : levels
    if (after && rest.length > 0) rest[0] = rest[0].filter((name) => compareKeys(name, after) > 0)
    return ([] as string[]).concat(...rest)
  })
}

export function entries(store: Store, query: EntriesQuery, deadline: number): Awaitable<EntryPage> {
  const { key, reverse, limit } = query
  let { from, to, offset = 0 } = query
  if (query.cursor !== undefined) {
    const relative = fromCursor(query.cursor)
    const last = relative === '' ? key : prefixOf(key) + relative
    if (reverse) to = to !== undefined && compareKeys(to, last) < 0 ? to : last
    else from = from !== undefined && compareKeys(from, last) > 0 ? from : justAfter(last)
  }
  const found: StoreEntry[] = []
  const scan = { key, from, to, reverse, limit: limit && offset + limit + 1 }
  const visit = (entry: StoreEntry): boolean =>
    offset-- <= 0 && found.push(entry) > (limit ?? Infinity)
  return then(walkMatches(store, scan, query.match, deadline, visit), () =>
    toPage(store, found, limit, (last) => last.key.slice(prefixOf(key).length)),
  )
}

/** `found` has one more than `limit` where more follow. */
export function toPage(
  store: Store,
  found: StoreEntry[],
  limit: number | undefined,
  placeOf: (last: StoreEntry) => string,
): EntryPage {
  const entries = found.slice(0, limit).map((entry) => toEntry(entry, store))
  if (entries.length === found.length) return { entries }
  return { entries, cursor: toCursor(placeOf(found[entries.length - 1])) }
}

export function count(
  store: Store,
  { key, match }: Pick<EntriesQuery, 'key' | 'match'>,
  deadline: number,
): Awaitable<{ count: number }> {
  let total = 0
  const walked = walkMatches(store, { key, keysOnly: true }, match, deadline, () => {
    total++
    return false
  })
  return then(walked, () => ({ count: total }))
}

/** A glob that begins with a branch's name reads that branch alone. */
export function walkMatches(
  store: Store,
  scan: StoreScan,
  match: string | undefined,
  deadline: number,
  visit: (entry: StoreEntry) => boolean,
): Awaitable<void> {
  if (match === undefined) return walk(store, scan, deadline, visit)
  const glob = compileGlob(match)
  const named = parentOf(glob.prefix)
  const key = named !== ROOT && isKey(named) && isAtOrBelow(named, scan.key) ? named : scan.key
  return walk(store, { ...scan, key }, deadline, (entry) => glob.matches(entry.key) && visit(entry))
}

function toEntry(entry: StoreEntry, store: Store): Entry {
  return {
    key: entry.key,
    ...valueOrError(entry),
    version: entry.version,
    ...extrasOf(entry, store),
  } as Entry
}
