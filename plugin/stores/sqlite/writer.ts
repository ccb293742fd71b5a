import { statSync } from 'node:fs'
import { ignore } from '../../base/awaitable'
import { Batcher, type Job } from '../../base/batcher'
import { quote, RegistryError, unanswered } from '../../base/errors'
import { sleep, steadyNow } from '../../base/time'
import type { Clock } from '../clock'
import type { StoreCommit } from '../store'
import { Connection, type Driver } from './connection'
import { Edits, prepareEdits, type Statements } from './edits'
import { explain, isLocked, pauseForLock } from './failures'
import { HistoryTable } from './history-table'

type Write = Job<StoreCommit, number | false>

/** A commit that only tidies. */
export const TIDY: StoreCommit = { checks: [], writes: [] }
export const TIDY_EVERY_MS = 1000

/**
 * The log may grow as large as the file, within these bounds. A checkpoint writes each page once,
 * however often it changed, so a longer log saves work where writes are spread over many pages.
 */
const LOG_BYTES = { least: 4 * 1024 * 1024, most: 32 * 1024 * 1024 }

const SETTINGS = `
  PRAGMA registry.synchronous = FULL;
  PRAGMA fullfsync = ON;
  PRAGMA registry.cache_size = -8192;
`

/**
 * Writes the commits of one turn of the event loop in one transaction. The wait for the disk is on
 * another thread, and the commits that come meanwhile make the next transaction.
 */
export class Writer {
  readonly #batcher: Batcher<StoreCommit, number | false>
  readonly #connection: Connection
  readonly #inode: number
  readonly #statements: Statements
  readonly #history: HistoryTable
  #sending: Promise<void> | undefined
  #tidiedAt = 0
  /** The log is cut back to this when it starts again, so a longer one is due for a checkpoint. */
  #logBytes = 0

  constructor(
    private readonly driver: Driver,
    private readonly path: string,
    private readonly clock: Clock,
    private readonly onChange: () => void,
  ) {
    this.#inode = statSync(path).ino
    this.#connection = new Connection(driver, path, 'rw')
    this.#history = new HistoryTable(this.#connection)
    try {
      this.#connection.exec(SETTINGS)
      this.#sizeLog()
      this.#statements = prepareEdits(this.#connection)
    } catch (error) {
      this.#connection.close()
      throw error
    }
    this.#batcher = new Batcher({
      server: `The SQLite file ${quote(path)}, which is locked or on a slow disk,`,
      writes: true,
      lanes: 1,
      maxCount: 1000,
      maxBytes: 4 * 1024 * 1024,
      send: (jobs) => (this.#sending = this.#send(jobs)),
    })
  }

  commit(commit: StoreCommit, deadline: number): Promise<number | false> {
    let bytes = 0
    for (const write of commit.writes) if (write.type === 'set') bytes += write.json.length
    return this.#batcher.add(commit, { count: commit.writes.length || 1, bytes }, deadline)
  }

  async close(): Promise<void> {
    this.#batcher.close()
    await this.#sending?.catch(ignore)
    this.#connection.close()
  }

  async #send(jobs: Write[]): Promise<void> {
    try {
      await this.#transact(jobs, Math.abs(Date.now() - this.#tidiedAt) >= TIDY_EVERY_MS)
    } catch (error) {
      const { code } = error as RegistryError
      if (code !== 'full' && code !== 'corrupt') throw error
      // The log's room can be used again, and one commit that cannot be made must not fail the rest.
      await this.#checkpoint()
      for (const job of jobs) await this.#transact([job], false).catch((own) => job.reject(own))
    }
    const log = statSync(`${this.path}-wal`, { throwIfNoEntry: false })
    if (log && log.size > this.#logBytes) await this.#checkpoint()
  }

  async #transact(waiting: Write[], tidy: boolean): Promise<void> {
    let jobs = waiting
    let committing = false
    try {
      for (let failures = 0; ; failures++) {
        const now = steadyNow()
        jobs = jobs.filter((job) => isDue(job, now, this.path))
        if (jobs.length === 0) return
        if (this.#begin()) break
        await sleep(pauseForLock(failures))
      }
      const edits = new Edits(this.#statements, this.#history, this.path)
      const time = this.clock.now()
      const results = jobs.map((job) => !job.settled && edits.apply(job.input, time))
      if (tidy || jobs.some((job) => job.input === TIDY)) {
        this.#tidiedAt = Date.now()
        edits.tidy(time)
      }
      const changed = edits.finish()
      for (const job of jobs) job.sent = committing = true
      await this.#connection.execOnThread('COMMIT')
      if (changed) this.onChange()
      jobs.forEach((job, i) => job.resolve(results[i]))
    } catch (error) {
      const failure = explain(error, this.path, committing)
      if (failure.code !== 'outcome_unknown') for (const job of jobs) job.sent = false
      this.#connection.rollBack()
      throw failure
    }
  }

  /** False where another process has the lock. */
  #begin(): boolean {
    if (statSync(this.path, { throwIfNoEntry: false })?.ino !== this.#inode) {
      throw new RegistryError(
        'unavailable',
        `The SQLite file ${quote(this.path)} was removed or replaced while it was open, so a ` +
          'write would be lost. Nothing changed. Connect again.',
      )
    }
    try {
      this.#connection.exec('BEGIN IMMEDIATE')
      return true
    } catch (error) {
      if (isLocked(error)) return false
      throw error
    }
  }

  #sizeLog(): void {
    const bytes = Math.min(Math.max(statSync(this.path).size, LOG_BYTES.least), LOG_BYTES.most)
    this.#connection.exec(`PRAGMA registry.journal_size_limit = ${bytes}`)
    this.#logBytes = bytes
  }

  /**
   * Moves the log into the file, while a second connection keeps writers out: before SQLite 3.51.3,
   * a checkpoint that races with another process's write can lose that write.
   */
  async #checkpoint(): Promise<void> {
    let guard: Connection | undefined
    try {
      guard = new Connection(this.driver, this.path, 'rw')
      guard.exec('BEGIN IMMEDIATE')
      await this.#connection.execOnThread('PRAGMA registry.wal_checkpoint(PASSIVE)')
      this.#sizeLog()
    } catch {
      // The log still holds everything, and the next writer tries again.
    } finally {
      guard?.close()
    }
  }
}

/** A timer may be late, and no write is begun after its deadline. */
function isDue(job: Write, now: number, path: string): boolean {
  if (!job.settled && job.deadline <= now) job.reject(tooLate(path))
  return !job.settled
}

function tooLate(path: string): RegistryError {
  return unanswered(`The SQLite file ${quote(path)} was locked or busy until the deadline`, false)
}
