import { type Awaitable, isPromise, then } from '../base/awaitable'
import { RegistryError } from '../base/errors'
import { clockOf } from '../stores/clock'
import type { Store, StoreEntry } from '../stores/store'
import { extrasOf, live, valueOf, valueOrError } from './entries'
import { mayIdle } from './notes'
import type { Info, KeyValue } from './replies'

type Found = (StoreEntry | undefined)[]

/** One large key, asked for 10,000 times, would otherwise take a service's whole heap. */
export const LONGEST_REPLY = 256 * 1024 * 1024

function firstLive({ 0: entry }: Found, store: Store): StoreEntry | undefined {
  return entry?.expiresAt === undefined ? entry : live(entry, clockOf(store).now())
}

/** Reads for a caller who asked for the values. That counts as a use of their keys. */
function use<T>(
  store: Store,
  keys: string[],
  deadline: number,
  next: (found: Found, store: Store) => T,
): Awaitable<T> {
  const read = store.read(keys, deadline, true)
  if (isPromise(read)) return afterRead(store, read, deadline, next)
  for (const entry of read) if (mayIdle(entry)) return afterRead(store, read, deadline, next)
  return next(read, store)
}

/** Apart from `use`, which then makes no closure on its way through memory. */
function afterRead<T>(
  store: Store,
  read: Awaitable<Found>,
  deadline: number,
  next: (found: Found, store: Store) => T,
): Awaitable<T> {
  return then(read, (found) => {
    if (!found.some(mayIdle)) return next(found, store)
    const renewed = import('./idle').then(({ afterUse }) => afterUse(store, found, deadline))
    return renewed.then((fresh) => next(fresh, store))
  })
}

function toValue(found: Found, store: Store): { value: unknown } {
  const entry = firstLive(found, store)
  return { value: entry && valueOf(entry) }
}

/** What a cache asks for with `$cache`. It has no clock of the store's, and so needs the time left. */
export type CacheInfo = Info & { expiresIn?: number }

function toInfo(entry: StoreEntry | undefined, store: Store, $cache?: true): CacheInfo {
  if (!entry) return { found: false, version: 0 }
  const info: CacheInfo = {
    found: true,
    version: entry.version,
    value: valueOf(entry),
    ...extrasOf(entry, store),
  }
  if (entry.priority !== undefined) info.priority = entry.priority
  if (entry.reads !== undefined && entry.reads < Infinity) info.reads = entry.reads
  if ($cache && info.expiresAt) info.expiresIn = info.expiresAt - clockOf(store).now()
  return info
}

export function get(
  store: Store,
  { key }: { key: string },
  deadline: number,
): Awaitable<{ value: unknown }> {
  return use(store, [key], deadline, toValue)
}

export function has(
  store: Store,
  { key }: { key: string },
  deadline: number,
): Awaitable<{ found: boolean }> {
  return then(store.read([key], deadline), (found) => ({
    found: firstLive(found, store) !== undefined,
  }))
}

export function info(
  store: Store,
  { key, peek, $cache }: { key: string; peek: boolean; $cache?: true },
  deadline: number,
): Awaitable<Info> {
  const answer = (found: Found): Info => toInfo(firstLive(found, store), store, $cache)
  return peek ? then(store.read([key], deadline), answer) : use(store, [key], deadline, answer)
}

export function getMany(
  store: Store,
  { keys, $cache }: { keys: string[]; $cache?: true },
  deadline: number,
): Awaitable<{ entries: KeyValue[] }> {
  if (keys.length === 0) return { entries: [] }
  return use(store, keys, deadline, (found) => {
    checkReplyLength(found)
    const now = clockOf(store).now()
    const entries = keys.map((key, i) => {
      const entry = live(found[i], now)
      if ($cache) return { key, ...toInfo(entry, store, $cache) }
      return entry ? { key, ...valueOrError(entry) } : { key }
    })
    return { entries }
  })
}

/** With `$shared`, it only tells a client that has mounted this store whether other tools use it too. */
export function stats(
  store: Store,
  { reset, $shared }: { reset: boolean; $shared?: true },
): Record<string, number> {
  if ($shared) return { shared: store.isShared ? 1 : 0 }
  return store.stats?.(reset) ?? {}
}

function checkReplyLength(found: Found): void {
  if (found.reduce((sum, entry) => sum + (entry?.json.length ?? 0), 0) <= LONGEST_REPLY) return
  throw new RegistryError('too_large', 'These keys hold over 256 MiB of values. Ask for fewer.')
}
