import { describe, invalidArgument, RegistryError, describeKind } from '../base/errors'
import { escapeGlob } from '../base/glob'
import { type KeyLimits, parseBranch, parseKey, prefixOf, ROOT, spelled } from '../base/keys'
import { exceedsBytes, NEVER_EVICTED, utf8Length, type Limits } from '../base/limits'
import { refuseUnset } from '../base/option-rules'
import { parseDuration, parseExpiry } from '../base/time'
import { encodeJson, isRecord } from '../base/values'
import type { Draft } from '../engine/drafts'
import { roomForNotes } from '../engine/notes'
import { checkCursor } from '../engine/queries'
import type { Transaction } from '../engine/writes'
import { refuseUnknown } from './fields'
import * as is from './json-schemas'

/** Arguments as a caller gave them. */
export type Given = Record<string, unknown>

export interface ArgumentRules {
  limits: Limits
  /** The root where there is none. */
  namespace: string
  /** The expiry of a write that names none. */
  ttl: number | undefined
  /** Whether writes note their time. */
  timestamps?: boolean
  /** The codec's way to a value's JSON, where there is one. */
  encode?: (key: string, value: unknown) => string
}

/** Turns what callers give into what the engine takes: checked, encoded, and inside the namespace. */
export class Arguments {
  readonly limits: Limits
  readonly namespace: string
  readonly #prefix: string
  readonly #ttl: number | undefined
  readonly #timestamps: boolean
  readonly #keyLimits: KeyLimits
  /** The codec's, where there is one. */
  readonly encode: ArgumentRules['encode']

  constructor(
    { limits, namespace, ttl, timestamps = false, encode }: ArgumentRules,
    private readonly tree: { countsReads(key: string): boolean; isService: boolean },
  ) {
    this.encode = encode
    this.limits = limits
    this.namespace = namespace
    this.#ttl = ttl
    this.#timestamps = timestamps
    this.#prefix = prefixOf(namespace)
    // The namespace counts, because a service sees and limits the whole key.
    this.#keyLimits = {
      keyBytes: limits.keyBytes - utf8Length(this.#prefix),
      keySegments: limits.keySegments - (this.#prefix.split('/').length - 1),
    }
  }

  key(given: unknown): string {
    return this.#prefix + parseKey(given, this.#keyLimits)
  }

  branch(given: unknown): string {
    const key = parseBranch(given, this.#keyLimits)
    return key === ROOT ? this.namespace : this.#prefix + key
  }

  /** For a write to a branch, where the root must be asked for by name. */
  namedBranch(given: unknown): string {
    refuseUnset(given, 'key', "write '/' for the root")
    return this.branch(given)
  }

  /** One end of a range. The root leaves that end open. */
  bound(given: unknown): string | undefined {
    const key = this.branch(given)
    return key === this.namespace ? undefined : key
  }

  /** In a namespace there always is a glob: it leaves out the value of the namespace's own key. */
  match(given: unknown): string | undefined {
    if (given == null) return this.#prefix === '' ? undefined : `${escapeGlob(this.#prefix)}**`
    if (typeof given !== 'string' && typeof given !== 'number') {
      throw invalidArgument(`match must be a glob such as 'users/*'; got ${describe(given)}.`)
    }
    const text = String(given)
    const longest = 2 * this.limits.keyBytes
    if (exceedsBytes(escapeGlob(this.#prefix) + text, longest)) {
      throw new RegistryError('too_large', `match has over ${longest} bytes. Use a shorter glob.`)
    }
    return escapeGlob(this.#prefix) + spelled(text)
  }

  /** `undefined` leaves the choice to a service, which may have a default of its own. */
  ttl({ ttl, idle }: Given): Draft['ttl'] {
    if (ttl != null) return parseExpiry(ttl, 'ttl')
    return idle == null ? this.#ttl : undefined
  }

  /** A service also notes the times of a client that has the option. */
  timestamps(given: Given): true | undefined {
    return this.#timestamps || given.$timestamps === true || undefined
  }

  sortBy(given: Given): { sortBy?: 'createdAt' | 'updatedAt'; $timestamps?: true } | undefined {
    const { sortBy } = given
    if (sortBy == null) return undefined
    if (sortBy !== 'createdAt' && sortBy !== 'updatedAt')
      throw invalidArgument(`sortBy must be 'createdAt' or 'updatedAt'; got ${describe(sortBy)}.`)
    if (this.timestamps(given)) return { sortBy, $timestamps: true }
    // It may have the option itself, and refuses the call if not.
    if (this.tree.isService) return { sortBy }
    throw invalidArgument('sortBy needs the option timestamps: true, here and in every writer.')
  }

  draft(given: Given): Draft {
    const { valueBytes, valueDepth } = this.limits
    const key = this.key(given.key)
    return {
      key,
      json:
        this.encode?.(key, given.value) ?? encodeJson(given.value, 'value', valueBytes, valueDepth),
      meta: given.meta == null ? undefined : this.#meta(given.meta),
      ttl: this.ttl(given),
      idle: idle(given.idle),
      keepTtl: undefined,
      priority:
        given.priority == null
          ? undefined
          : wholeNumber(given.priority, 'priority', -NEVER_EVICTED, NEVER_EVICTED),
      reads: given.reads == null && !given.$uncounted ? undefined : this.#reads(key, given.reads),
      $timestamps: this.timestamps(given),
    }
  }

  /** A draft that may keep the key's expiry. */
  setDraft(given: Given): Draft {
    const draft = this.draft(given)
    draft.keepTtl = flag(given.keepTtl, 'keepTtl') || undefined
    return draft
  }

  keys(given: unknown): string[] {
    return each(given, 'keys', this.limits.manyKeys, (key) => this.key(key))
  }

  drafts(given: unknown): Draft[] {
    return each(given, 'entries', this.limits.manyKeys, (entry) =>
      this.draft(record(entry, is.newEntry)),
    )
  }

  /** Keys, each with the version that it should have. */
  versions(given: unknown, name: string, most = this.limits.manyKeys): Transaction['checks'] {
    return each(given, name, most, (item) => {
      const check = record(item, is.check)
      return { key: this.key(check.key), version: version(check.version) }
    })
  }

  transaction(given: Given): Transaction {
    const { txnOps, txnBytes } = this.limits
    const checks = this.versions(given.checks ?? [], 'checks', txnOps)
    const ops = each(given.ops, 'ops', txnOps, (op) => this.#op(op as Given))
    if (checks.length + ops.length > txnOps) {
      throw new RegistryError(
        'too_large',
        `A txn takes ${txnOps} checks and ops together. Split it.`,
      )
    }
    const texts = [...checks, ...ops].map(
      (part: Partial<Draft>) => `${part.key}${part.json ?? ''}${part.meta ?? ''}`,
    )
    if (exceedsBytes(texts.join(''), txnBytes)) {
      throw new RegistryError(
        'too_large',
        `A txn takes ${txnBytes} bytes of keys and values. Split it.`,
      )
    }
    return { checks, ops }
  }

  #op(op: Given): Transaction['ops'][number] {
    const { cmd, key, recurse } = record(op, op?.cmd === 'remove' ? is.removeOp : is.setOp)
    if (cmd === 'set') return { cmd, ...this.setDraft(op) }
    if (cmd === 'remove') return { cmd, key: this.key(key), recurse: flag(recurse, 'recurse') }
    throw invalidArgument(`cmd must be 'set' or 'remove'; got ${describe(cmd)}.`)
  }

  #reads(key: string, given: unknown): number {
    const reads = wholeNumber(given ?? 0, 'reads', 0)
    if (reads === 0 || this.tree.countsReads(key)) return reads
    throw new RegistryError('unsupported', 'Only a memory store counts reads. Use a ttl, or take.')
  }

  #meta(given: unknown): string {
    const { metaBytes, valueDepth } = this.limits
    const json = encodeJson(given, 'meta', metaBytes + roomForNotes(given), valueDepth)
    if (json.startsWith('{')) return json
    throw invalidArgument('meta must be an object, such as { owner: "billing" }.')
  }
}

export function keyOnly(given: Given, as: Arguments): { key: string } {
  return { key: as.key(given.key) }
}

export function flag(given: unknown, name: string): boolean {
  if (given == null || given === false || given === 'false' || given === 0 || given === '0')
    return false
  if (given === true || given === 'true' || given === 1 || given === '1') return true
  throw invalidArgument(`${name} must be true or false; got ${describe(given)}.`)
}

export function idle(given: unknown): number | undefined {
  if (given == null) return undefined
  const ms = parseDuration(given, 'idle')
  if (ms > 0) return ms
  throw invalidArgument('idle must be above 0. Leave it out for a key that needs no use.')
}

/** Undefined for false, so that it stays off the wire. */
export function counting(given: Given): true | undefined {
  return flag(given.count, 'count') || undefined
}

export function offset(given: Given): number | undefined {
  const skipped = given.offset == null ? 0 : wholeNumber(given.offset, 'offset', 0)
  if (skipped === 0) return undefined
  if (given.cursor == null) return skipped
  throw invalidArgument('Give offset or cursor, and not both. A cursor knows its place.')
}

export function version(given: unknown): number {
  return wholeNumber(given, 'version', 0)
}

export function page(given: Given): { limit?: number; cursor?: string } {
  return {
    limit: given.limit == null ? undefined : wholeNumber(given.limit, 'limit', 1),
    cursor: given.cursor == null ? undefined : checkCursor(given.cursor),
  }
}

export function amount(given: unknown): number {
  const number = given == null ? 1 : toNumber(given)
  if (Math.abs(number) <= Number.MAX_SAFE_INTEGER) return number
  throw invalidArgument(`by must be a number within 2^53 of 0; got ${describe(given)}.`)
}

function wholeNumber(given: unknown, name: string, least: number, most = Infinity): number {
  const number = toNumber(given)
  if (Number.isSafeInteger(number) && number >= least && number <= most) return number
  const range = most === Infinity ? `from ${least}` : `from ${least} to ${most}`
  throw invalidArgument(`${name} must be a whole number ${range}; got ${describe(given)}.`)
}

/** A query string and a command line give numbers as text. */
function toNumber(given: unknown): number {
  if (typeof given === 'string' && /^-?\d{1,20}(\.\d{1,20})?$/.test(given)) return Number(given)
  return typeof given === 'number' ? given : NaN
}

function record(given: unknown, known: object): Given {
  if (!isRecord(given)) throw invalidArgument(`It must be an object; got ${describeKind(given)}.`)
  refuseUnknown(given, known)
  return given
}

/** Checks each item of a list, and says which one is at fault. */
function each<T>(given: unknown, name: string, most: number, check: (item: unknown) => T): T[] {
  if (!Array.isArray(given))
    throw invalidArgument(`${name} must be an array; got ${describeKind(given)}.`)
  if (given.length > most) {
    throw new RegistryError(
      'too_large',
      `${name} has ${given.length} items, and one call takes ${most}. Split it.`,
    )
  }
  const checked: T[] = []
  try {
    for (const item of given) checked.push(check(item))
  } catch (error) {
    const { code, message } = error as RegistryError
    throw new RegistryError(code, `${name}[${checked.length}]: ${message}`)
  }
  return checked
}

/** Keeps a client's request for what its cache needs beside the values. */
export function forCache<Args extends object>(given: Given, args: Args): Args & { $cache?: true } {
  return given.$cache === true ? { ...args, $cache: true } : args
}
