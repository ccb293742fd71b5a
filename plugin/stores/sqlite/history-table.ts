import type { StoreWrite } from '../store'
import type { Connection, Query } from './connection'
import { HISTORY_SCHEMA, PLACE, placeOf } from './format'

interface Statements {
  version: Query<[number]>
  remove: Query
  insert: Query
}

/** Writes the hidden keys. Their table is made at the first need, so other files stay as they were. */
export class HistoryTable {
  readonly #connection: Connection
  #statements: Statements | undefined

  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** In each transaction that uses it, since one that made the table may have been rolled back. */
  ensure(): this {
    this.#connection.exec(HISTORY_SCHEMA)
    return this
  }

  versionOf(key: string): number {
    return this.#sql.version.first(placeOf(key))?.[0] ?? 0
  }

  apply(write: StoreWrite, version: number): void {
    this.#sql.remove.run(placeOf(write.key))
    if (write.type === 'set')
      this.#sql.insert.run(version, write.key, write.meta ?? null, write.json)
  }

  get #sql(): Statements {
    const connection = this.#connection
    return (this.#statements ??= {
      version: connection.query<[number]>(`SELECT version FROM history WHERE ${PLACE} = ?`),
      remove: connection.command(`DELETE FROM history WHERE ${PLACE} = ?`),
      insert: connection.command(
        'INSERT INTO history (version, key, meta, value) VALUES (?, ?, ?, ?)',
      ),
    })
  }
}
