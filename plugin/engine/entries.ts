import { type ErrorInfo, quote, RegistryError } from '../base/errors'
import { hasExpired, type StoreEntry, type StoreWrite } from '../stores/store'

/** A value to write, checked and encoded. */
export interface Draft {
  key: string
  json: string
  meta?: string
  /** Milliseconds; none or 0 for a permanent key. With `keepTtl`, it applies to a new key only. */
  ttl?: number
  keepTtl?: boolean
  priority?: number
  reads?: number
}

export function live<T extends StoreEntry>(entry: T | undefined, now: number): T | undefined {
  return entry && !hasExpired(entry, now) ? entry : undefined
}

function expiryAfter(ttl: number | undefined, now: number): number | undefined {
  return ttl ? now + ttl : undefined
}

export function toWrite(
  draft: Draft,
  current: Pick<StoreEntry, 'expiresAt'> | undefined,
  now: number,
): StoreWrite & { type: 'set' } {
  const expiresAt = draft.keepTtl && current ? current.expiresAt : expiryAfter(draft.ttl, now)
  const { key, json, meta, priority, reads } = draft
  return { type: 'set', key, json, meta, expiresAt, priority, reads }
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

/** The expiry and the meta, each only where there is one. */
export function extrasOf(entry: StoreEntry): {
  expiresAt?: number
  meta?: Record<string, unknown>
} {
  const extras: ReturnType<typeof extrasOf> = {}
  if (entry.expiresAt !== undefined) extras.expiresAt = entry.expiresAt
  if (entry.meta !== undefined)
    extras.meta = parse(entry.key, entry.meta) as Record<string, unknown>
  return extras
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
