import { afterBranch, compareKeys, isAtOrBelow, justAfter, prefixOf } from '../../base/keys'
import type { RemovalReason, StoreEntry, StoreScan } from '../store'
import type { Connection, Parameter, Query } from './connection'
import { PLACE, placeAfter, placeOf, SELECT_STATE, type State } from './format'

type Row = [key: string, version: number, expiresAt: number | null, ...content: (string | null)[]]

export interface Removal {
  readonly key: string
  readonly version: number
  readonly reason?: RemovalReason
}

const KEYS = 'SELECT key, version, expires_at FROM entries'
const ENTRIES = 'SELECT key, version, expires_at, value, meta FROM entries'
const LIVE_STRETCH = `WHERE ${PLACE} >= ? AND ${PLACE} < ? AND (expires_at IS NULL OR expires_at > ?)`
const NO_LIMIT = -1
const LONGEST_STRIDE = 1024

/** Every query of the file. Each follows an index, and so costs by what it gives. */
export class Reader {
  readonly #entry: Query<Row>
  /** Forwards, then backwards. */
  readonly #keys: Query<Row>[]
  readonly #entries: Query<Row>[]
  readonly #state: Query<State>
  readonly #written: Query<Row>
  readonly #removed: Query<[string, number, RemovalReason | null]>
  readonly #expired: Query<[string]>
  readonly #nextExpiry: Query<[number | null]>

  constructor(readonly connection: Connection) {
    const stretches = (select: string): Query<Row>[] =>
      ['ASC', 'DESC'].map((order) =>
        connection.query(`${select} ${LIVE_STRETCH} ORDER BY ${PLACE} ${order} LIMIT ?`),
      )
    this.#entry = connection.query(`${ENTRIES} WHERE ${PLACE} = ?`)
    this.#keys = stretches(KEYS)
    this.#entries = stretches(ENTRIES)
    this.#state = connection.query(SELECT_STATE)
    this.#written = connection.query(`${KEYS} WHERE version > ?`)
    this.#removed = connection.query('SELECT key, version, reason FROM removals WHERE version > ?')
    this.#expired = connection.query(
      'SELECT key FROM entries WHERE expires_at > ? AND expires_at <= ?',
    )
    this.#nextExpiry = connection.query('SELECT min(expires_at) FROM entries WHERE expires_at > ?')
  }

  entry(key: string): StoreEntry | undefined {
    const row = this.#entry.first(placeOf(key))
    return row && toEntry(row)
  }

  read(keys: readonly string[]): (StoreEntry | undefined)[] {
    if (keys.length === 1) return [this.entry(keys[0])]
    return this.connection.atOneInstant(() => keys.map((key) => this.entry(key)))
  }

  /** Leaves out what has expired. */
  scan(scan: StoreScan): StoreEntry[] {
    const { key, from, to, reverse, limit = NO_LIMIT } = scan
    const start = from !== undefined && compareKeys(from, key) > 0 ? from : key
    const endsEarly = to !== undefined && (isAtOrBelow(to, key) || compareKeys(to, key) < 0)
    const end = endsEarly ? placeOf(to) : placeAfter(key)
    const query = (scan.keysOnly ? this.#keys : this.#entries)[reverse ? 1 : 0]
    if (scan.shallow && !reverse) {
      return this.connection.atOneInstant(() => firstOfEachChild(query, scan, start, end))
    }
    return query.all(placeOf(start), end, Date.now(), limit).map(toEntry)
  }

  state(): State {
    return this.#state.first() as State
  }

  /** Without their values, which most watchers have no need of. */
  writtenAfter(version: number): StoreEntry[] {
    return this.#written.all(version).map(toEntry)
  }

  removedAfter(version: number): Removal[] {
    return this.#removed
      .all(version)
      .map(([key, at, reason]) => ({ key, version: at, reason: reason ?? undefined }))
  }

  expiredBetween(after: number, until: number): string[] {
    return this.#expired.all(after, until).map(([key]) => key)
  }

  nextExpiry(after: number): number {
    return this.#nextExpiry.first(after)?.[0] ?? Infinity
  }
}

/** Strides grow while children are leaves, and shrink where most of a stride is skipped. */
function firstOfEachChild(
  query: Query<Row>,
  { key: branch, limit = Infinity }: StoreScan,
  start: string,
  end: Parameter,
): StoreEntry[] {
  const now = Date.now()
  const nameAt = prefixOf(branch).length
  const found: StoreEntry[] = []
  let child = branch
  for (let from = start, stride = 16; found.length < limit;) {
    const rows = query.all(placeOf(from), end, now, stride)
    const before = found.length
    for (const row of rows) {
      const slash = row[0].indexOf('/', nameAt)
      const owner = slash < 0 ? row[0] : row[0].slice(0, slash)
      if (owner !== child || owner === branch) found.push(toEntry(row))
      child = owner
    }
    if (rows.length < stride) break
    from = child === branch ? justAfter(branch) : afterBranch(child)
    stride = Math.min(2 * (found.length - before), limit - found.length, LONGEST_STRIDE)
  }
  return found
}

function toEntry([key, version, expiresAt, json, meta]: Row): StoreEntry {
  return {
    key,
    json: json ?? '',
    meta: meta ?? undefined,
    expiresAt: expiresAt ?? undefined,
    version,
  }
}
