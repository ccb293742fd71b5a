import { isRecord } from './values'

/** Also deeper in the tree, where another client may have its namespace. */
const LOCK = /(^|\/)(locks|leaders)\/./
const INSTANCE = /(^|\/)services\/[^/]+\/([^/]+)(\/\.standby)?$/

const DAY = 86_400_000

/** Such an id never comes back, so what is kept for it must go when it does. */
export function isRandomId(id: string): boolean {
  return /^(nats-)?[\da-f]{16}$/.test(id)
}

/**
 * Whether a key is a lock, a leader or a registration. It stands for a running process, so to write it
 * again later would revive a dead one. `at` is a time when it had this expiry.
 */
export function isProcessKey(
  entry: { key: string; value?: unknown; expiresAt?: number },
  at = Date.now(),
): boolean {
  const { key, expiresAt } = entry
  if (expiresAt === undefined) return false
  const has = (field: string): boolean => isRecord(entry.value) && field in entry.value
  const isBrief = expiresAt - at <= DAY
  if (LOCK.test(key) && (has('claim') || (isBrief && has('$codec')))) return true
  const [, slash, id, standby] = INSTANCE.exec(key) ?? []
  if (id === undefined) return false
  // A deeper `services` may as well be a part of someone's settings, so that takes a further sign.
  return standby !== undefined || isRandomId(id) || (isBrief && (!slash || has('port')))
}
