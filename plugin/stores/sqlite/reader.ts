import { afterBranch, compareKeys, isAtOrBelow, justAfter, prefixOf } from '../../base/keys'
import type { Clock } from '../clock'
import { MOST_DUE, type Upcoming } from '../expiry-announcer'
import { isHidden } from '../hidden'
import { keysAtOnce, ScanMeter } from '../scan-meter'
import type { RemovalReason, StoreEntry, StoreScan } from '../store'
import { machineClock } from './clock'
import type { Connection, Parameter, Query } from './connection'
import { outOfOrder } from './failures'
import { PLACE, placeAfter, placeOf, SELECT_STATE, type State } from './format'
import { decode, isSound, safely, type Text } from './text'

type Row = [key: Text, version: number, expiresAt: number | null, json?: Text, meta?: Text | null]

/** Takes the first place, the place after the last, the time, and a limit. */
type Stretch = Pick<Query<Row>, 'all'>

export interface Removal {
  readonly key: string
  readonly version: number
  readonly reason?: RemovalReason
}

const KEY = safely('key')
const CONTENT = `version, expires_at, ${safely('value')}, ${safely('meta')}`
const DIRECTIONS = ['ASC', 'DESC']
const NO_LIMIT = -1
const LONGEST_STRIDE = 1024
const KEYS_STRIDE = 10_000

/** Every query of the file. Each follows an index, and so costs by what it gives. */
export class Reader {
  readonly clock: Clock
  readonly #entry: Query<Row>
  /** Forwards, then backwards. */
  readonly #keys: Stretch[]
  readonly #entries: Stretch[]
  readonly #state: Query<State>
  readonly #written: Query<Row>
  readonly #removed: Query<[Text, number, number]>
  readonly #expired: Query<[Text]>
  readonly #nextExpiry: Query<[number | null]>
  #hasHistory: Query<[number]> | undefined
  #history: Reader | undefined

  /** `largest` bounds the bytes of one scan. */
  constructor(
    readonly connection: Connection,
    private readonly largest = Infinity,
    private readonly table: 'entries' | 'history' = 'entries',
  ) {
    const time = connection.query<[number]>("SELECT unixepoch('subsec')")
    this.clock = machineClock(() => Math.round(time.all()[0][0] * 1000))
    this.#entry = connection.query(`SELECT NULL, ${CONTENT} FROM ${table} WHERE ${PLACE} = ?`)
    this.#keys = DIRECTIONS.map((direction) => keysQuery(connection, table, direction))
    this.#entries = DIRECTIONS.map((direction) =>
      connection.query(`SELECT ${KEY}, ${CONTENT} ${liveStretch(table, direction)}`),
    )
    this.#state = connection.query(SELECT_STATE)
    this.#written = connection.query(
      `SELECT ${KEY}, version, expires_at FROM entries WHERE version > ?`,
    )
    this.#removed = connection.query(
      `SELECT ${KEY}, version, reason IS 'expired' FROM removals WHERE version > ?`,
    )
    this.#expired = connection.query(`SELECT ${KEY} FROM entries WHERE expires_at <= ? LIMIT ?`)
    this.#nextExpiry = connection.query('SELECT min(expires_at) FROM entries WHERE expires_at > ?')
  }

  entry(key: string): StoreEntry | undefined {
    if (this.#isElsewhere(key)) return this.#historyReader()?.entry(key)
    const row = this.#entry.first(placeOf(key))
    if (!row) return undefined
    row[0] = key
    return toEntry(row)
  }

  read(keys: readonly string[]): (StoreEntry | undefined)[] {
    if (keys.length === 1) return [this.entry(keys[0])]
    return this.connection.atOneInstant(() => keys.map((key) => this.entry(key)))
  }

  /** Leaves out what had expired by `now`. */
  scan(scan: StoreScan, now = this.clock.now()): StoreEntry[] {
    const { key, from, to, reverse, limit = NO_LIMIT } = scan
    if (this.#isElsewhere(key)) return this.#historyReader()?.scan(scan) ?? []
    const start = from !== undefined && compareKeys(from, key) > 0 ? from : key
    const endsEarly = to !== undefined && (isAtOrBelow(to, key) || compareKeys(to, key) < 0)
    const end = endsEarly ? placeOf(to) : placeAfter(key)
    const query = (scan.keysOnly ? this.#keys : this.#entries)[reverse ? 1 : 0]
    const { connection, largest } = this
    if (scan.shallow && !reverse) {
      const meter = new ScanMeter(largest)
      return connection.atOneInstant(() => firstOfEachChild(query, scan, start, end, now, meter))
    }
    const stride = scan.keysOnly ? Math.max(KEYS_STRIDE, keysAtOnce(largest)) : keysAtOnce(largest)
    if ((scan.limit ?? Infinity) <= stride)
      return query.all(placeOf(start), end, now, limit).map(toEntry)
    return connection.atOneInstant(() => {
      const [found, meter] = [[] as StoreEntry[], new ScanMeter(largest)]
      for (let [first, after] = [placeOf(start), end]; found.length < (scan.limit ?? Infinity);) {
        const rows = query.all(first, after, now, stride)
        for (const row of rows) found.push(meter.count(toEntry(row)))
        if (rows.length < stride) break
        const { key: last } = found[found.length - 1]
        if (reverse) after = placeOf(last)
        else first = placeOf(justAfter(last))
      }
      return found
    })
  }

  state(): State {
    return this.#state.first() as State
  }

  /** Without their values, which most watchers have no need of. */
  writtenAfter(version: number): StoreEntry[] {
    return this.#written.all(version).map(toEntry)
  }

  removedAfter(version: number): Removal[] {
    return this.#removed.all(version).map(([key, at, expired]) => ({
      key: decode(key),
      version: at,
      reason: expired ? 'expired' : undefined,
    }))
  }

  upcoming(): Upcoming {
    const now = this.clock.now()
    const due = this.#expired.all(now, MOST_DUE + 1).map(([key]) => decode(key))
    return due.length > MOST_DUE ? undefined : { due, nextAt: this.nextExpiry(now) }
  }

  nextExpiry(after: number): number {
    return this.#nextExpiry.first(after)?.[0] ?? Infinity
  }

  #isElsewhere(key: string): boolean {
    return isHidden(key) && this.table === 'entries'
  }

  /** None until some process has made the table. */
  #historyReader(): Reader | undefined {
    if (this.#history) return this.#history
    this.#hasHistory ??= this.connection.query(
      "SELECT 1 FROM registry.sqlite_schema WHERE name = 'history'",
    )
    if (this.#hasHistory.all().length === 0) return undefined
    return (this.#history = new Reader(this.connection, this.largest, 'history'))
  }
}

function liveStretch(table: string, direction: string): string {
  return `FROM ${table} WHERE ${PLACE} >= ? AND ${PLACE} < ? AND (expires_at IS NULL OR expires_at > ?)
    ORDER BY ${PLACE} ${direction} LIMIT ?`
}

/** As one JSON text, which crosses into JavaScript several times as fast as rows do. */
function keysQuery(connection: Connection, table: string, direction: string): Stretch {
  const query = connection.query<[Text]>(`
    SELECT CAST(json_group_array(json_array(key, version, expires_at)) AS BLOB)
    FROM (SELECT key, version, expires_at ${liveStretch(table, direction)})`)
  return { all: (...parameters) => JSON.parse(decode(query.all(...parameters)[0][0])) as Row[] }
}

/** Strides grow while children are leaves, and shrink where most of a stride is skipped. */
function firstOfEachChild(
  query: Stretch,
  { key: branch, limit = Infinity }: StoreScan,
  start: string,
  end: Parameter,
  now: number,
  meter: ScanMeter,
): StoreEntry[] {
  const nameAt = prefixOf(branch).length
  const found: StoreEntry[] = []
  let child = branch
  for (let from = start, stride = 16; found.length < limit;) {
    const rows = query.all(placeOf(from), end, now, stride)
    const before = found.length
    for (const row of rows) {
      const key = decode(row[0])
      const slash = key.indexOf('/', nameAt)
      const owner = slash < 0 ? key : key.slice(0, slash)
      if (owner !== child || owner === branch) found.push(meter.count(toEntry(row)))
      child = owner
    }
    if (rows.length < stride) break
    const next = child === branch ? justAfter(branch) : afterBranch(child)
    if (compareKeys(next, from) <= 0) throw outOfOrder()
    from = next
    stride = Math.min(2 * (found.length - before), limit - found.length, LONGEST_STRIDE)
  }
  return found
}

function toEntry([key, version, expiresAt, json, meta]: Row): StoreEntry {
  const sound = isSound(json) && isSound(meta)
  return {
    key: decode(key),
    json: json == null ? '' : decode(json),
    meta: meta == null || !sound ? undefined : decode(meta),
    expiresAt: expiresAt ?? undefined,
    version,
    damage: sound ? undefined : 'its bytes are not UTF-8',
  }
}
