import type { Awaitable } from '../../base/awaitable'
import { compareKeys, isAtOrBelow, isKey, prefixOf } from '../../base/keys'
import { isHidden } from '../hidden'
import { stretchOf } from '../key-order'
import { decode, encode } from '../record'
import {
  hasExpired,
  type Store,
  type StoreCommit,
  type StoreEntry,
  type StoreScan,
  type StoreSink,
} from '../store'
import { withExpiry } from '../with-expiry'
import { foreign, lastVersion, nameIn, toFailure } from './access'
import { TabLock } from './tab-lock'

type Listener = (area: Storage | null, name: string | null, old: string | null) => void

/** A page hears no `storage` event of its own writes. */
const listeners = new Set<Listener>()

/** An item `PREFIX/key` for each key, and `PREFIX/` for the format and the last version. */
export function webStorageStore(url: string, timeout: number): Store {
  const prefix = `${nameIn(url)}/`
  const isLocal = /^l/i.test(url)
  const what = isLocal ? 'localStorage' : 'sessionStorage'
  const guarded = <T>(use: () => T): T => {
    try {
      return use()
    } catch (error) {
      throw toFailure(error, what)
    }
  }
  const storage = guarded(() => (isLocal ? localStorage : sessionStorage))
  const stops = new Set<() => void>()

  function stamp(): number {
    const state = storage.getItem(prefix) ?? '1 0'
    if (/^1 \d+$/.test(state)) return Number(state.slice(2))
    throw foreign(what)
  }

  function entryOf(key: string): StoreEntry | undefined {
    const record = storage.getItem(prefix + key)
    return record === null ? undefined : decode(key, record)
  }

  function scan(stretch: StoreScan): StoreEntry[] {
    const [start, end] = stretchOf(stretch)
    const isWanted = (key: string): boolean =>
      (isHidden(stretch.key) ? isHidden(key) : isKey(key)) &&
      compareKeys(key, start) >= 0 &&
      (end === undefined || compareKeys(key, end) < 0)
    const names = Object.keys(storage).filter((name) => name.startsWith(prefix))
    const keys = names.map((name) => name.slice(prefix.length)).filter(isWanted)
    keys.sort((a, b) => (stretch.reverse ? compareKeys(b, a) : compareKeys(a, b)))
    return keys.slice(0, stretch.limit).flatMap((key) => entryOf(key) ?? [])
  }

  function commit({ checks, writes }: StoreCommit): number | false {
    const last = lastVersion(stamp())
    if (checks.some(({ key, version }) => (entryOf(key)?.version ?? 0) !== version)) return false
    let version = last
    const undo: [name: string, old: string | null][] = []
    const put = (name: string, text: string | null): void =>
      text === null ? storage.removeItem(name) : storage.setItem(name, text)
    const change = (key: string, text: string | null): void => {
      const old = storage.getItem(prefix + key)
      put(prefix + key, text)
      undo.push([prefix + key, old])
    }
    try {
      for (const write of writes) {
        const { type, key } = write
        if (type === 'set') change(key, `${++version}${encode(write)}`)
        else if (type === 'remove') change(key, null)
        else for (const below of scan({ key, from: prefixOf(key) })) change(below.key, null)
      }
      // Also after a removal, so that other tabs wait for it. It is no longer than before, and so fits.
      if (undo.length > 0) change('', `1 ${writes.at(-1)?.type === 'set' ? version : ++version}`)
    } catch (error) {
      // Backwards, through states that each fitted the quota.
      for (const [name, old] of undo.reverse()) put(name, old)
      throw error
    }
    for (const [name, old] of undo) for (const hear of listeners) hear(storage, name, old)
    return version
  }

  function watch(branch: string, sink: StoreSink): () => void {
    const readAll = (): void => sink.reset(scan({ key: branch }))
    // It reads the item and not the event, which may be older than a write of this page.
    const hear: Listener = (area, name, old) => {
      if (area !== storage) return
      if (name === null) return readAll()
      const key = name.slice(prefix.length)
      if (!name.startsWith(prefix) || !isKey(key) || !isAtOrBelow(key, branch)) return
      const entry = entryOf(key)
      if (entry) sink.set(entry)
      else sink.remove(key, hasExpired(decode(key, old ?? ''), Date.now()) ? 'expired' : undefined)
    }
    const abort = new AbortController()
    const { signal } = abort
    readAll()
    listeners.add(hear)
    addEventListener('storage', (got) => hear(got.storageArea, got.key, got.oldValue), { signal })
    // A page that comes back from the history has missed events.
    addEventListener('pageshow', readAll, { signal })
    const stop = (): void => (stops.delete(stop), listeners.delete(hear), abort.abort())
    stops.add(stop)
    return stop
  }

  guarded(stamp)
  // Its name has a slash, which that of no `indexeddb:` store can have.
  const tabs = isLocal ? new TabLock(`seneca-registry/${prefix}`, stamp) : undefined
  const alone = <T>(work: () => T, deadline: number): Awaitable<T> =>
    tabs ? tabs.run(() => guarded(work), deadline) : guarded(work)
  const store: Store = {
    read: (keys, deadline) => alone(() => keys.map(entryOf), deadline),
    scan: (stretch, deadline) => alone(() => scan(stretch), deadline),
    commit: (change, deadline) => alone(() => commit(change), deadline),
    watch: (key, sink, deadline) => alone(() => watch(key, sink), deadline),
    close() {
      stops.forEach((stop) => stop())
      tabs?.close()
    },
  }
  return withExpiry(store, timeout)
}
