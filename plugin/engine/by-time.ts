import { type Awaitable, then } from '../base/awaitable'
import { compareKeys, prefixOf, spelled } from '../base/keys'
import type { Store, StoreEntry } from '../stores/store'
import { notesIn } from './notes'
import { badCursor, type EntriesQuery, fromCursor, toPage, walkMatches } from './queries'
import type { EntryPage } from './replies'

/** Where an entry stands. As a cursor, it is `time/name`. */
interface Place {
  time: number
  /** Relative to the query's key. */
  name: string
}

/** `entries` with `sortBy`. It reads the whole stretch. A key without timestamps counts as the oldest. */
export function entriesByTime(
  store: Store,
  query: EntriesQuery,
  deadline: number,
): Awaitable<EntryPage> {
  const { key, match, from, to, reverse, sortBy = 'updatedAt', offset = 0, limit } = query
  const after = query.cursor === undefined ? undefined : placeInCursor(query.cursor)
  const placeOf = (entry: StoreEntry): Place => ({
    time: notesIn(entry.meta)[sortBy] ?? 0,
    name: entry.key.slice(prefixOf(key).length),
  })
  const compare = (a: Place, b: Place): number =>
    (a.time - b.time || compareKeys(a.name, b.name)) * (reverse ? -1 : 1)
  const rows: (Place & { entry: StoreEntry })[] = []
  const walked = walkMatches(store, { key, from, to }, match, deadline, (entry) => {
    const row = { ...placeOf(entry), entry }
    if (!after || compare(row, after) > 0) rows.push(row)
    return false
  })
  return then(walked, () => {
    const page = rows.sort(compare).slice(offset, limit && offset + limit + 1)
    const found = page.map(({ entry }) => entry)
    return toPage(store, found, limit, (last) => {
      const { time, name } = placeOf(last)
      return spelled(`${time}/${name}`)
    })
  })
}

function placeInCursor(cursor: string): Place {
  const parts = /^(\d+)(?:\/(.*))?$/s.exec(fromCursor(cursor))
  if (parts) return { time: Number(parts[1]), name: parts[2] ?? '' }
  throw badCursor()
}
