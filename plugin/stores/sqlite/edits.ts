import { prefixOf } from '../../base/keys'
import { isHidden } from '../hidden'
import { isRenewable } from '../leases-in-place'
import type { Content, RemovalReason, StoreCommit } from '../store'
import type { Connection, Parameter, Query } from './connection'
import { checkFormat, PLACE, placeAfter, placeOf, SELECT_STATE, type State } from './format'
import type { HistoryTable } from './history-table'
import { decode, safely, type Text } from './text'

const BELOW = `${PLACE} >= ? AND ${PLACE} < ?`

const QUERIES = {
  format: 'PRAGMA registry.user_version',
  state: SELECT_STATE,
  version: `SELECT version FROM entries WHERE ${PLACE} = ?`,
  expiry: 'SELECT expires_at FROM entries WHERE version = ?',
  below: `SELECT version, ${safely('key')} FROM entries WHERE ${BELOW} LIMIT ?`,
  expired: `SELECT version, ${safely('key')} FROM entries WHERE expires_at <= ? LIMIT ?`,
  lastOldRemoval:
    'SELECT max(version) FROM (SELECT version FROM removals WHERE version < ? LIMIT ?)',
}

/** Running a statement costs more than writing a row, so sets in a row share two. */
const SETS_AT_ONCE = 16
const repeated = (text: string): string => Array<string>(SETS_AT_ONCE).fill(text).join(', ')
const INSERT = 'INSERT INTO entries (version, expires_at, meta, value, key) VALUES'

const CHANGES = {
  removeGroup: `DELETE FROM entries WHERE ${PLACE} IN (${repeated('?')})`,
  insertGroup: `${INSERT} ${repeated('(?, ?, ?, ?, ?)')}`,
  update: `UPDATE entries SET version = ?, expires_at = ?, meta = ?, value = ? WHERE ${PLACE} = ?`,
  insert: `${INSERT} (?, ?, ?, ?, ?)`,
  renew: 'UPDATE entries SET expires_at = ? WHERE version = ?',
  remove: `DELETE FROM entries WHERE ${PLACE} = ?`,
  removeRow: 'DELETE FROM entries WHERE version = ?',
  removeBelow: `DELETE FROM entries WHERE ${BELOW}`,
  recordRemoval: 'INSERT INTO removals (version, key, reason) VALUES (?, ?, ?)',
  forgetRemovals: 'DELETE FROM removals WHERE version <= ?',
  saveState: 'UPDATE state SET version = ?, forgotten = ?, keys = ?',
}

export type Statements = Record<keyof typeof QUERIES | keyof typeof CHANGES, Query<unknown[]>>

/** Where more keys go at once, watchers read their branch again and need no record of each. */
const RECORDED_REMOVALS = 1000
/** A watcher that falls further behind than this reads its branch again. */
const REMOVALS_KEPT_MS = 60_000
/** Tidying is never urgent, so it takes only a few milliseconds of one transaction. */
const EXPIRIES_AT_ONCE = 500
const FORGOTTEN_AT_ONCE = 20_000
const VERSIONS_PER_MS = 1000

export function prepareEdits(connection: Connection): Statements {
  return Object.fromEntries([
    ...Object.entries(QUERIES).map(([name, sql]) => [name, connection.query(sql)]),
    ...Object.entries(CHANGES).map(([name, sql]) => [name, connection.command(sql)]),
  ]) as Statements
}

/** The changes of one transaction, which the caller has begun. */
export class Edits {
  readonly #firstVersion: number
  #version: number
  #forgotten: number
  #keys: number
  /** Sets that have their versions, and are written before anything else is read or changed. */
  readonly #held = new Map<string, Parameter[]>()
  #history: HistoryTable | undefined

  constructor(
    private readonly sql: Statements,
    private readonly historyTable: HistoryTable,
    path: string,
  ) {
    // A later version, in another process, may have converted the file since it was opened.
    checkFormat(path, sql.format.first()?.[0] as number)
    const [version, forgotten, keys] = sql.state.first() as State
    // From the clock, so that versions and fencing tokens still grow after a backup is restored.
    this.#firstVersion = this.#version = Math.max(version, Date.now() * VERSIONS_PER_MS)
    this.#forgotten = forgotten
    this.#keys = keys
  }

  apply({ checks, writes, renews }: StoreCommit, now: number): number | false {
    if (checks.length > 0) this.#writeHeld()
    for (const { key, version } of checks) if (this.#versionOf(key) !== version) return false
    if (renews) return this.#renew(checks[0].version, renews, now)
    for (const write of writes) {
      if (write.type !== 'set') this.#writeHeld()
      if (isHidden(write.key)) this.#hidden.apply(write, ++this.#version)
      else if (write.type === 'set') this.#set(write)
      else if (write.type === 'remove') this.#remove(write.key, write.reason)
      else this.#removeBelow(write.key)
    }
    return writes.at(-1)?.type === 'set' ? this.#version : 0
  }

  /** Deletes some expired keys, and old records of removals. */
  tidy(now: number): void {
    this.#writeHeld()
    this.#removeRows(this.sql.expired.all(now, EXPIRIES_AT_ONCE), 'expired')
    const old = this.#version - REMOVALS_KEPT_MS * VERSIONS_PER_MS
    const last = this.sql.lastOldRemoval.first(old, FORGOTTEN_AT_ONCE)?.[0]
    if (typeof last !== 'number') return
    this.sql.forgetRemovals.run(last)
    this.#forgotten = Math.max(this.#forgotten, last)
    this.#version++
  }

  /** False where nothing changed that a watcher must hear of. */
  finish(): boolean {
    this.#writeHeld()
    if (this.#version === this.#firstVersion) return false
    this.sql.saveState.run(this.#version, this.#forgotten, this.#keys)
    return true
  }

  get #hidden(): HistoryTable {
    return (this.#history ??= this.historyTable.ensure())
  }

  #versionOf(key: string): unknown {
    if (isHidden(key)) return this.#hidden.versionOf(key)
    return this.sql.version.first(placeOf(key))?.[0] ?? 0
  }

  #set({ key, json, meta, expiresAt }: Content): void {
    this.#held.set(key, [++this.#version, expiresAt ?? null, meta ?? null, json])
    if (this.#held.size < SETS_AT_ONCE) return
    const places: Parameter[] = []
    const cells: Parameter[] = []
    for (const [heldKey, row] of this.#held) {
      places.push(placeOf(heldKey))
      cells.push(...row, heldKey)
    }
    this.#held.clear()
    this.#keys += SETS_AT_ONCE - this.sql.removeGroup.run(...places)
    this.sql.insertGroup.run(...cells)
  }

  /** The row keeps its version, so no watcher reads it again. */
  #renew(version: number, ttl: number, now: number): number | false {
    const expiresAt = this.sql.expiry.first(version)?.[0] as number | null | undefined
    if (!isRenewable(expiresAt ?? undefined, ttl, now)) return false
    this.sql.renew.run(Math.max(now + ttl, expiresAt ?? 0), version)
    return 0
  }

  #writeHeld(): void {
    for (const [key, row] of this.#held) {
      if (this.sql.update.run(...row, placeOf(key)) > 0) continue
      this.sql.insert.run(...row, key)
      this.#keys++
    }
    this.#held.clear()
  }

  #remove(key: string, reason?: RemovalReason): void {
    if (this.sql.remove.run(placeOf(key)) > 0) this.#record(key, reason)
  }

  #removeRows(rows: unknown[][], reason?: RemovalReason): void {
    for (const [version, key] of rows as [number, Text][]) {
      this.sql.removeRow.run(version)
      this.#record(decode(key), reason)
    }
  }

  #record(key: string, reason: RemovalReason | undefined): void {
    this.sql.recordRemoval.run(++this.#version, key, reason ?? null)
    this.#keys--
  }

  #removeBelow(branch: string): void {
    const stretch = [placeOf(prefixOf(branch)), placeAfter(branch)]
    const below = this.sql.below.all(...stretch, RECORDED_REMOVALS + 1)
    if (below.length <= RECORDED_REMOVALS) {
      this.#removeRows(below)
    } else {
      this.#keys -= this.sql.removeBelow.run(...stretch)
      this.#forgotten = ++this.#version
    }
  }
}
