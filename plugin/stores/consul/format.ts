import { isUtf8 } from 'node:buffer'
import { isKey, parentOf, prefixOf } from '../../base/keys'
import { isRecord } from '../../base/values'
import { HIDDEN, isHidden, OLD_HISTORY } from '../hidden'
import { LONGEST_LEASE } from '../leases'
import type { Content, StoreEntry } from '../store'

/** An entry as Consul's API gives it. */
export interface Pair {
  Key: string
  /** Base64, or null where it is empty. */
  Value: string | null
  Flags: number
  ModifyIndex: number
  Session?: string
}

/*
 * Flags hold 53 bits, so that JSON readers keep them exact: a mark (8), the kind (2), and the
 * expiry in milliseconds since 1970 (43). Flags without the mark are another tool's. A permanent
 * string has no flags at all.
 */
const KIND_UNIT = 2 ** 43
const MARK = 0xe5
const MARK_UNIT = 4 * KIND_UNIT

const enum Kind {
  Text = 0,
  Json = 1,
  JsonWithMeta = 2,
}

/**
 * A key on a lease has a session, and as its expiry this time plus its ttl. To version 1.0 it then
 * lives until 2096, or until Consul deletes it. A later time would be past what that version imports.
 */
const LEASE_BASE = 4e12

/** The session and the ttl of a key that stands on a lease. */
export function leaseOf({ Flags, Session }: Pair): Content['lease'] {
  if (!Session || Math.floor(Flags / MARK_UNIT) !== MARK) return undefined
  const ttl = (Flags % KIND_UNIT) - LEASE_BASE
  return ttl > 0 && ttl <= LONGEST_LEASE ? { id: Session, ttl } : undefined
}

const LONE_SURROGATE = /\p{Cs}/u

export function encode(content: Content): { bytes: Buffer; flags: number } {
  const { json, meta, lease } = content
  const expiresAt = lease ? LEASE_BASE + lease.ttl : (content.expiresAt ?? 0)
  let kind = Kind.Json
  let text = json
  if (meta !== undefined) {
    kind = Kind.JsonWithMeta
    text = `{"value":${json},"meta":${meta}}`
  } else if (json.startsWith('"')) {
    const string = JSON.parse(json) as string
    // UTF-8 cannot hold a lone surrogate; JSON's escape can.
    if (!LONE_SURROGATE.test(string)) [kind, text] = [Kind.Text, string]
  }
  const plain = kind === Kind.Text && expiresAt === 0
  return {
    bytes: Buffer.from(text),
    flags: plain ? 0 : MARK * MARK_UNIT + kind * KIND_UNIT + expiresAt,
  }
}

export function decode(key: string, pair: Pair, keysOnly = false): StoreEntry {
  const ours = Math.floor(pair.Flags / MARK_UNIT) === MARK
  const kind: Kind = ours ? Math.floor(pair.Flags / KIND_UNIT) % 4 : Kind.Text
  const lease = leaseOf(pair)
  const expiresAt = (ours && !lease && pair.Flags % KIND_UNIT) || undefined
  const entry = { key, json: '', version: pair.ModifyIndex, expiresAt, lease }
  if (keysOnly) return entry

  const bytes = Buffer.from(pair.Value ?? '', 'base64')
  if (!isUtf8(bytes)) return { ...entry, damage: 'its bytes are not UTF-8' }
  const text = bytes.toString()
  if (kind === Kind.JsonWithMeta) return { ...entry, ...splitMeta(text) }
  if (kind !== Kind.Text && kind !== Kind.Json)
    return { ...entry, damage: 'a newer version wrote it' }
  entry.json = kind === Kind.Text ? JSON.stringify(text) : text
  return entry
}

function splitMeta(text: string): Partial<StoreEntry> {
  const damaged = { damage: 'it is not JSON with a "value" and a "meta"' }
  try {
    const { value, meta } = JSON.parse(text) as { value?: unknown; meta?: unknown }
    if (value === undefined || !isRecord(meta)) return damaged
    return { json: JSON.stringify(value), meta: JSON.stringify(meta) }
  } catch {
    return damaged
  }
}

/** Where a branch's outline is kept. Inside the branch, so that a right to the branch covers it. */
export const OUTLINE_FOLDER = '.outline'

/*
 * A hidden key's name ends in a slash, so that no reader takes it for a key. A key's history is in the
 * folder `<key>,history/`. An ACL rule whose prefix covers the key covers that too, and one for the
 * branch `<key>/` covers neither.
 */
const HISTORY = ',history/'
const HEAD = 'head'
const BESIDE_KEY = /,history\/(head|tidy|[cvxr]\w+)\/$/
const OLD_FOLDER = '.history/'

export function isHistory(name: string): boolean {
  return name.endsWith('/') && (name.includes(HISTORY) || name.startsWith(OLD_FOLDER))
}

/** Whether a name is in the folder of some key's history. */
export function isBesideKey(name: string): boolean {
  return name.endsWith('/') && BESIDE_KEY.test(name)
}

/** One for each history, and the hidden keys that belong to none. */
export function isHeadOrMark(name: string): boolean {
  return !/,history\/[cvxr]\w+\/$/.test(name)
}

/** It is set and removed in one transaction. */
export function removalMarkIn(branch: string): string {
  return `${prefixOf(branch)}${HISTORY}mark/`
}

/** Whether the registry keeps this name for itself, also under some prefix. */
export function isReserved(name: string): boolean {
  const isIn = (folder: string): boolean => `/${name}`.includes(`/${folder}`)
  return isHistory(name) || (name.endsWith('/') && (isIn(`${OUTLINE_FOLDER}/`) || isIn(OLD_FOLDER)))
}

/** A key's name, less the URL's prefix. */
export function nameOf(key: string): string {
  if (!isHidden(key)) return key
  const { folder, rest } = partsOf(key)
  if (folder === 'keys') return `${rest}${HISTORY}${HEAD}/`
  if (folder === 'values') return `${parentOf(rest)}${HISTORY}${rest.split('/').at(-1)}/`
  if (folder === 'old') return OLD_FOLDER + prefixOf(rest)
  // Inside the namespace that it is about, whose token may write nowhere else.
  if (folder === 'tidy') return `${prefixOf(rest)}${HISTORY}tidy/`
  return `${HISTORY}${folder}/${prefixOf(rest)}`
}

function partsOf(hidden: string): { folder: string; rest: string } {
  const [, folder, ...rest] = hidden.split('/')
  return { folder, rest: rest.join('/') }
}

export function pathOf(name: string): string {
  return `/kv/${name.split('/').map(encodeURIComponent).join('/')}`
}

/** Maps the registry's keys to Consul's, under the URL's prefix. */
export class Names {
  readonly #prefix: string

  constructor(prefix: string) {
    this.#prefix = prefixOf(prefix)
  }

  toConsul(key: string): string {
    return this.#prefix + nameOf(key)
  }

  /** Nothing for a folder marker, or any other name that no caller could ask for. */
  fromConsul(name: string): string | undefined {
    const key = name.slice(this.#prefix.length)
    return isKey(key) ? key : undefined
  }

  path(key: string): string {
    return pathOf(this.toConsul(key))
  }

  decodeAll(pairs: Pair[], keysOnly = false): StoreEntry[] {
    const entries: StoreEntry[] = []
    for (const pair of pairs) {
      const key = this.fromConsul(pair.Key)
      if (key !== undefined) entries.push(decode(key, pair, keysOnly))
    }
    return entries
  }
}

/** For scans of heads or values, which read the branch that they are about, and see no key of it. */
export class HistoryNames extends Names {
  override toConsul(key: string): string {
    return super.toConsul(partsOf(key).rest)
  }

  override fromConsul(name: string): string | undefined {
    const [, owner, id] = /^(.*),history\/(\w+)\/$/s.exec(name) ?? []
    const key = owner && super.fromConsul(owner)
    if (!key) return undefined
    return id === HEAD ? `${HIDDEN}/keys/${key}` : `${HIDDEN}/values/${key}/${id}`
  }
}

/** For a scan of the folder in which version 1.1 kept history. */
export class OldHistoryNames extends Names {
  override fromConsul(name: string): string | undefined {
    const rest = name.slice(this.toConsul(OLD_HISTORY).length, -1)
    // A caller's own key may begin with `.history/`, and has its history there too.
    return name.endsWith('/') && !isBesideKey(name) && isKey(rest)
      ? `${OLD_HISTORY}/${rest}`
      : undefined
  }
}
