import { type Awaitable, then } from '../base/awaitable'
import type { Store, StoreEntry } from '../stores/store'
import { extrasOf, live, valueOf, valueOrError } from './entries'
import type { Info, KeyValue } from './replies'

function readLive<T>(
  store: Store,
  key: string,
  deadline: number,
  answer: (entry: StoreEntry | undefined) => T,
): Awaitable<T> {
  return then(store.read([key], deadline), ({ 0: entry }) =>
    answer(entry?.expiresAt === undefined ? entry : live(entry, Date.now())),
  )
}

export function get(
  store: Store,
  { key }: { key: string },
  deadline: number,
): Awaitable<{ value: unknown }> {
  return readLive(store, key, deadline, (entry) => ({ value: entry && valueOf(entry) }))
}

export function has(
  store: Store,
  { key }: { key: string },
  deadline: number,
): Awaitable<{ found: boolean }> {
  return readLive(store, key, deadline, (entry) => ({ found: entry !== undefined }))
}

export function info(store: Store, { key }: { key: string }, deadline: number): Awaitable<Info> {
  return readLive(store, key, deadline, (entry) =>
    entry
      ? { found: true, version: entry.version, value: valueOf(entry), ...extrasOf(entry) }
      : { found: false, version: 0 },
  )
}

export function getMany(
  store: Store,
  { keys }: { keys: string[] },
  deadline: number,
): Awaitable<{ entries: KeyValue[] }> {
  if (keys.length === 0) return { entries: [] }
  return then(store.read(keys, deadline), (found) => {
    const now = Date.now()
    const entries = keys.map((key, i) => {
      const entry = live(found[i], now)
      return entry ? { key, ...valueOrError(entry) } : { key }
    })
    return { entries }
  })
}
