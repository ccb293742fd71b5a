/* The layout in IndexedDB. docs/browser.md describes it; later versions must read it. */
import { ignore } from '../../base/awaitable'
import { afterBranch, compareKeys, prefixOf } from '../../base/keys'
import { isHidden } from '../hidden'
import { stretchOf } from '../key-order'
import { hasExpired, type StoreEntry, type StoreScan } from '../store'
import { foreign, toFailure } from './access'

export const INDEXED_DB = 'IndexedDB'
const FORMAT = 1
const TABLES = ['entries', 'history', 'state']
const STAMP = 'stamp'

/** As UTF-8, with the lowest byte for a slash, the database's own order is tree order. */
function placeOf(key: string): Uint8Array<ArrayBuffer> {
  return new TextEncoder().encode(key.replaceAll('/', '\x01'))
}

function rangeOf(scan: StoreScan): IDBKeyRange | undefined {
  const [start, end] = stretchOf(scan)
  if (end === undefined) return IDBKeyRange.lowerBound(placeOf(start))
  if (compareKeys(start, end) < 0)
    return IDBKeyRange.bound(placeOf(start), placeOf(end), false, true)
  return undefined
}

function resultOf<T>(request: IDBRequest): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result as T)
    request.onerror = () => reject(request.error ?? new Error('it was aborted'))
  })
}

/** The tree within one transaction. */
export class Tables {
  constructor(private readonly transaction: IDBTransaction) {}

  /** The last version given out. Each change moves it. */
  async stamp(): Promise<number> {
    return (await resultOf<number | undefined>(this.#state.get(STAMP))) ?? 0
  }

  setStamp(stamp: number): void {
    this.#state.put(stamp, STAMP)
  }

  get(key: string): Promise<StoreEntry | undefined> {
    return resultOf(this.#of(key).get(placeOf(key)))
  }

  put(entry: StoreEntry): void {
    this.#of(entry.key).put(entry, placeOf(entry.key))
  }

  remove(key: string): void {
    this.#of(key).delete(placeOf(key))
  }

  removeBelow(key: string): void {
    this.#of(key).delete(rangeOf({ key, from: prefixOf(key) }) as IDBKeyRange)
  }

  async scan(scan: StoreScan): Promise<StoreEntry[]> {
    const { key, reverse, shallow, limit = Infinity } = scan
    const range = rangeOf(scan)
    if (!range) return []
    if (!reverse && !shallow)
      return resultOf(this.#of(key).getAll(range, limit < 2 ** 31 ? limit : undefined))
    const request = this.#of(key).openCursor(range, reverse ? 'prev' : 'next')
    const found: StoreEntry[] = []
    for (let cursor; (cursor = await resultOf<IDBCursorWithValue | null>(request));) {
      const entry = cursor.value as StoreEntry
      if (found.push(entry) >= limit) break
      const slash = reverse ? -1 : entry.key.indexOf('/', prefixOf(key).length)
      if (slash < 0 || hasExpired(entry, Date.now())) cursor.continue()
      else cursor.continue(placeOf(afterBranch(entry.key.slice(0, slash))))
    }
    return found
  }

  get #state(): IDBObjectStore {
    return this.transaction.objectStore('state')
  }

  #of(key: string): IDBObjectStore {
    return this.transaction.objectStore(isHidden(key) ? 'history' : 'entries')
  }
}

/** A connection that opens again after the browser or another tab has closed it. */
export class Database {
  #opening: Promise<IDBDatabase> | undefined

  constructor(
    private readonly name: string,
    private readonly durability: IDBTransactionDurability = 'strict',
  ) {}

  /** `work` may wait only for the tables. If this fails, nothing has changed. */
  async transact<T>(mode: IDBTransactionMode, work: (tables: Tables) => Promise<T>): Promise<T> {
    let transaction: IDBTransaction | undefined
    try {
      const database = await (this.#opening ??= this.#open())
      const begun = (transaction = database.transaction(TABLES, mode, {
        durability: this.durability,
      }))
      const ended = new Promise((resolve, reject) => {
        begun.oncomplete = resolve
        begun.onabort = () => reject(begun.error ?? new Error('it was aborted'))
      })
      const result = work(new Tables(begun))
      result.catch(() => begun.abort()).catch(ignore)
      await ended
      return await result
    } catch (error) {
      if (!transaction) this.close()
      throw toFailure(error, INDEXED_DB)
    }
  }

  close(): void {
    this.#opening?.then((database) => database.close(), ignore)
    this.#opening = undefined
  }

  async #open(): Promise<IDBDatabase> {
    const request = indexedDB.open(this.name, FORMAT)
    request.onupgradeneeded = () => TABLES.forEach((name) => request.result.createObjectStore(name))
    const database = await resultOf<IDBDatabase>(request)
    if (String([...database.objectStoreNames]) !== String(TABLES)) {
      database.close()
      throw foreign(INDEXED_DB)
    }
    // Or it would block whoever deletes or upgrades the database.
    database.onversionchange = database.onclose = () => this.close()
    return database
  }
}
