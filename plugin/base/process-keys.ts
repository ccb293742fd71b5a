import { isRecord } from './values'

/** Also deeper in the tree, where another client may have its namespace. */
const LOCK = /(^|\/)(locks|leaders)\/./
const INSTANCE = /(^|\/)services\/[^/]+\/([^/]+)(\/\.standby)?$/

/** Such an id never comes back, so what is kept for it must go when it does. */
export function isRandomId(id: string): boolean {
  return /^(nats-)?[\da-f]{16}$/.test(id)
}

/**
 * Whether a key is a lock, a leader or a registration. It stands for a running process, so to write it
 * again later would revive a dead one. A value that is not at hand may be anything.
 */
export function isProcessKey(entry: { key: string; value?: unknown; expiresAt?: number }): boolean {
  const { key, value = { $codec: 1 }, expiresAt } = entry
  if (expiresAt === undefined) return false
  if (LOCK.test(key) && isRecord(value) && ('claim' in value || '$codec' in value)) return true
  const [, slash, id, standby] = INSTANCE.exec(key) ?? []
  if (id === undefined) return false
  // A deeper `services` may as well be a part of someone's settings, so that takes a further sign.
  return !slash || standby !== undefined || isRandomId(id) || (isRecord(value) && 'port' in value)
}
