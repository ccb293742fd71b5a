import type { Awaitable } from '../../base/awaitable'
import { closedError } from '../../base/errors'
import { backgroundTimer, steadyNow, type Timer } from '../../base/time'
import type { Clock } from '../clock'
import { announceExpiries, type ExpirySource } from '../expiry-announcer'
import { leasesInPlace } from '../leases-in-place'
import type { Store, StoreCommit, StoreEntry, StoreScan, StoreSink } from '../store'
import { type Driver, loadDriver } from './connection'
import { whenUnlocked } from './failures'
import { ensureFile, openFile, pathOf } from './file'
import { Reader } from './reader'
import { Turns } from './turns'
import { Watches } from './watches'
import { TIDY, TIDY_EVERY_MS, Writer } from './writer'

/** Opens `sqlite:path`. A file that can never be used fails here, and not at the first call. */
export async function sqliteStore(
  url: string,
  timeout: number,
  largest = Infinity,
): Promise<Store> {
  const given = pathOf(url)
  const driver = loadDriver()
  return whenUnlocked(given, steadyNow() + timeout, () => {
    const path = ensureFile(given)
    const connection = openFile(driver, path)
    try {
      return new SqliteStore(driver, path, new Reader(connection, largest), timeout)
    } catch (error) {
      connection.close()
      throw error
    }
  })
}

/** Holds no entry in memory: reads, watches and the sweep all ask the file. */
class SqliteStore implements Store {
  readonly clock: Clock
  readonly leases = leasesInPlace(this)
  readonly #turns = new Turns()
  readonly #watches: Watches
  readonly #writer: Writer
  readonly #expiries: ExpirySource
  #sweeper: Timer | undefined
  #closed = false

  constructor(
    driver: Driver,
    private readonly path: string,
    private readonly reader: Reader,
    private readonly timeout: number,
  ) {
    this.clock = reader.clock
    this.#watches = new Watches(reader, path)
    this.#writer = new Writer(driver, path, this.clock, () => this.#watches.announce())
    const ask = async <T>(query: () => T): Promise<T> =>
      this.#query(steadyNow() + timeout, () => {
        if (this.#closed) throw closedError()
        return query()
      })
    // By the clock and not by the deletion, which a full disk or a lock can hold up.
    this.#expiries = {
      clock: this.clock,
      read: (keys) => ask(() => reader.read(keys)),
      renewsInPlace: true,
      upcoming: () => ask(() => reader.upcoming()),
    }
    this.#sweepLater()
  }

  read(keys: readonly string[], deadline: number): Awaitable<(StoreEntry | undefined)[]> {
    return this.#query(deadline, () => this.reader.read(keys))
  }

  scan(scan: StoreScan, deadline: number): Awaitable<StoreEntry[]> {
    return this.#query(deadline, () => this.reader.scan(scan))
  }

  commit(commit: StoreCommit, deadline: number): Promise<number | false> {
    return this.#writer.commit(commit, deadline)
  }

  watch(key: string, sink: StoreSink, deadline: number): Awaitable<() => void> {
    return announceExpiries(this.#expiries, sink, (announcer) =>
      whenUnlocked(this.path, deadline, () => this.#watches.add(key, announcer)),
    )
  }

  stats(): Record<string, number> {
    try {
      return { keys: this.reader.state()[2] }
    } catch {
      // The instance's other counters matter most when the file cannot be read.
      return {}
    }
  }

  async close(): Promise<void> {
    this.#closed = true
    clearTimeout(this.#sweeper)
    this.#watches.close()
    try {
      this.reader.connection.close()
    } finally {
      // The last to close moves the log into the file, and this one syncs as it should.
      await this.#writer.close()
    }
  }

  #query<T>(deadline: number, query: () => T): Awaitable<T> {
    return this.#turns.take(() => whenUnlocked(this.path, deadline, query))
  }

  #sweepLater(): void {
    if (!this.#closed) this.#sweeper = backgroundTimer(() => void this.#sweep(), TIDY_EVERY_MS)
  }

  /** Deletes expired keys, whoever wrote them. */
  async #sweep(): Promise<void> {
    try {
      // What expires meanwhile waits for the next sweep, and so shares a commit.
      const start = this.clock.now()
      while (
        !this.#closed &&
        this.reader.nextExpiry(-Infinity) <= Math.min(start, this.clock.now())
      ) {
        await this.#writer.commit(TIDY, steadyNow() + this.timeout)
      }
    } catch {
      // They are absent for every command already, and the next sweep tries again.
    }
    this.#sweepLater()
  }
}
