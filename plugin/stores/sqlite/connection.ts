import { pathToFileURL } from 'node:url'
import { loadLibsql } from '../../runtime/peers'
import { isLocked } from './failures'

/** `libsql` ends the process on a parameter of any other type. */
export type Parameter = string | number | Uint8Array | null

interface Statement {
  raw(): Statement
  run(parameters: Parameter[]): { changes: number }
  get(parameters: Parameter[]): unknown
  all(parameters: Parameter[]): unknown[]
}

interface Database {
  readonly inTransaction: boolean
  prepare(sql: string): Statement
  exec(sql: string): void
  close(): void
}

/** The part of `libsql` that is used, whose own types are wrong in places. */
export interface Driver {
  Database: new (path: string) => Database
  /** Its two classes wrap the same native handle, so the promise class's `exec` serves both. */
  Promising: { prototype: { exec(this: Database, sql: string): Promise<void> } }
}

export function loadDriver(): Driver {
  return {
    Database: loadLibsql('libsql') as Driver['Database'],
    Promising: loadLibsql('libsql/promise') as Driver['Promising'],
  }
}

/** A query that met a lock. Until it has run to its end, its connection sees no later commit. */
interface Unfinished {
  finish?: () => unknown
}

/** Runs a prepared statement, and gives rows as arrays. */
export class Query<Row = never> {
  /** `all` resets the statement before it runs. `get` does so only after it has succeeded. */
  #needsReset = false

  constructor(
    private readonly statement: Statement,
    private readonly unfinished: Unfinished,
  ) {}

  /** Only within a transaction that has the lock. Gives the number of rows that changed. */
  run(...parameters: Parameter[]): number {
    return this.statement.run(parameters).changes
  }

  /** For a query that gives one row at most. */
  first(...parameters: Parameter[]): Row | undefined {
    // On a statement that was not reset, `get` keeps the old parameters, and gives the wrong row.
    if (this.#needsReset || this.unfinished.finish) return this.all(...parameters)[0]
    try {
      return this.statement.get(parameters) as Row | undefined
    } catch (error) {
      throw this.#note(parameters, error)
    }
  }

  all(...parameters: Parameter[]): Row[] {
    const { finish } = this.unfinished
    this.unfinished.finish = undefined
    finish?.()
    this.#needsReset = true
    try {
      return this.statement.all(parameters) as Row[]
    } catch (error) {
      throw this.#note(parameters, error)
    }
  }

  #note(parameters: Parameter[], error: unknown): unknown {
    this.#needsReset = true
    if (isLocked(error)) this.unfinished.finish = () => this.all(...parameters)
    return error
  }
}

/**
 * A connection that never waits for a lock. `libsql` keeps a file open after `close` until each of
 * its statements is garbage collected, so the file is attached instead: detaching lets go at once.
 */
export class Connection {
  readonly #database: Database
  readonly #unfinished: Unfinished = {}

  constructor(
    private readonly driver: Driver,
    path: string,
    mode: 'ro' | 'rw',
  ) {
    const uri = `${pathToFileURL(path).href.replaceAll("'", '%27')}?mode=${mode}`
    this.#database = new driver.Database(':memory:')
    try {
      this.exec(`PRAGMA wal_autocheckpoint = 0; ATTACH '${uri}' AS registry`)
    } catch (error) {
      this.#database.close()
      throw error
    }
  }

  exec(sql: string): void {
    this.#database.exec(sql)
  }

  /** For what waits on the disk. Nothing else may use the connection meanwhile. */
  execOnThread(sql: string): Promise<void> {
    return this.driver.Promising.prototype.exec.call(this.#database, sql)
  }

  query<Row>(sql: string): Query<Row> {
    return new Query(this.#database.prepare(sql).raw(), this.#unfinished)
  }

  command(sql: string): Query {
    return new Query(this.#database.prepare(sql), this.#unfinished)
  }

  /** Runs several queries on the file as it is at one instant. */
  atOneInstant<T>(read: () => T): T {
    this.exec('SAVEPOINT instant')
    try {
      return read()
    } finally {
      if (this.#database.inTransaction) this.exec('RELEASE instant')
    }
  }

  /** Some failures have rolled back already. */
  rollBack(): void {
    if (this.#database.inTransaction) this.exec('ROLLBACK')
  }

  close(): void {
    try {
      this.rollBack()
      this.exec('DETACH registry')
    } finally {
      this.#database.close()
    }
  }
}
