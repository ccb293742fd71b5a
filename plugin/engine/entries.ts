import { type Awaitable, then } from '../base/awaitable'
import { type ErrorInfo, quote, RegistryError } from '../base/errors'
import { clockOf } from '../stores/clock'
import { hasExpired, type Store, type StoreEntry } from '../stores/store'
import { type Notes, splitMeta } from './notes'
import type { Meta } from './replies'

export function live<T extends StoreEntry>(entry: T | undefined, now: number): T | undefined {
  return entry && !hasExpired(entry, now) ? entry : undefined
}

/** Gives `next` the store's time. Only a write that stores a time waits until that is known well. */
export function atStoreTime<T>(
  store: Store,
  isTimed: boolean,
  deadline: number,
  next: (now: number) => Awaitable<T>,
): Awaitable<T> {
  const clock = clockOf(store)
  return isTimed ? then(clock.ready(deadline), () => next(clock.now())) : next(clock.now())
}

export function valueOf(entry: StoreEntry): unknown {
  if (entry.damage !== undefined) throw corrupt(entry.key, entry.damage)
  return parse(entry.key, entry.json)
}

/** For a reply about many keys, where one damaged value must neither hide nor fail the others. */
export function valueOrError(entry: StoreEntry): { value: unknown } | { error: ErrorInfo } {
  try {
    return { value: valueOf(entry) }
  } catch (error) {
    const { code, message } = error as RegistryError
    return { error: { code, message } }
  }
}

/** @internal Only its agent knows when a named lease was last renewed, so this is the latest that it can end. */
export function expiryOf(entry: StoreEntry, store: Pick<Store, 'clock'>): number | undefined {
  return entry.lease ? clockOf(store).now() + entry.lease.ttl : entry.expiresAt
}

/** @internal The expiry, the meta and the notes, each only where there is one. */
export function extrasOf(
  entry: StoreEntry,
  store: Pick<Store, 'clock'>,
): Notes & { expiresAt?: number; meta?: Meta } {
  const extras: ReturnType<typeof extrasOf> = {}
  const expiresAt = expiryOf(entry, store)
  if (expiresAt !== undefined) extras.expiresAt = expiresAt
  if (entry.meta === undefined) return extras
  const { meta, notes } = splitMeta(parse(entry.key, entry.meta) as Meta)
  if (meta !== undefined) extras.meta = meta
  return Object.assign(extras, notes)
}

function parse(key: string, json: string): unknown {
  try {
    return JSON.parse(json)
  } catch {
    // The parser's own message would show the text, which may be a secret.
    throw corrupt(key, 'it is not valid JSON')
  }
}

export function corrupt(key: string, why: string): RegistryError {
  return new RegistryError(
    'corrupt',
    `The value of ${quote(key)} cannot be decoded: ${why}. Set it again or remove it.`,
  )
}
