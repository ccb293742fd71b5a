import { RegistryError } from '../../base/errors'
import type { RedisSettings } from './options'

/** The names of one tree in Redis. The braces put them all in one Cluster slot. */
export interface Names {
  /** A hash from each key to its record. */
  entries: string
  /** The keys that expire, scored by their time. */
  expiries: string
  /** What a script is given: the entries, their index in tree order, and their index by expiry. */
  keys: string[]
  /** The same for the hidden keys, which have a hash and an index of their own. */
  hiddenKeys: string[]
  /** Where commits are announced. A channel belongs to no database, so it names its own. */
  channel: string
}

/** The field that holds the format and the stamp of the last change. No key is empty. */
export const STATE_FIELD = ''

/** The stamp with which the tree began, which tells it from one that was made in its place. No key has this name. */
export const BIRTH_FIELD = '//'

export function namesOf({ tree, database }: RedisSettings): Names {
  const prefix = `seneca-registry:{${tree}}:`
  const keys = ['entries', 'order', 'expiries'].map((name) => prefix + name)
  const hiddenKeys = [`${prefix}history`, `${prefix}history-order`]
  const channel = `${prefix}changes:${database}`
  return { entries: keys[0], expiries: keys[2], keys, hiddenKeys, channel }
}

/** Redis sorts by bytes, and in tree order a slash comes before every other character. */
export function toPlace(key: string): string {
  return key.replaceAll('/', '\x01')
}

/** The stamp in a tree's state field: 0 where there is no tree yet. */
export function stampOf(state: string | null): number {
  if (state === null) return 0
  if (/^1 \d+$/.test(state)) return Number(state.slice(2))
  throw foreignTree()
}

/** Empty where there is no tree. One that an earlier version began has no birth. */
export function identityOf(state: string | null, birth: string | null): string {
  return state === null ? '' : (birth ?? '0')
}

export function foreignTree(): RegistryError {
  return new RegistryError(
    'unsupported',
    "This tree's keys in Redis were written by a newer version or by another tool, and are left " +
      'untouched. Upgrade seneca-registry, or choose another redis.tree.',
  )
}
