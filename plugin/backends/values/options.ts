import type { StandardSchemaV1 } from '@standard-schema/spec'
import { invalidArgument, quote } from '../../base/errors'
import { utf8Length } from '../../base/limits'
import { BOOLEAN, checkOptions, notUnset, type Rule } from '../../base/option-rules'

/** A way of your own to turn values into bytes. */
export interface Format {
  /** Stored with each value, so it must never change: up to 32 letters, digits, `.`, `_` or `-`. */
  name: string
  /** The bytes of a value. */
  encode(value: unknown): Uint8Array
  /** The value of those bytes. */
  decode(bytes: Uint8Array): unknown
}

type OneOrMore<T> = T | readonly T[]

/** How values are encoded, on the caller's side. */
export interface CodecOptions {
  /** The default is `json`. Of a list, the first writes and all read; the three named ones always read. */
  format?: OneOrMore<'json' | 'v8' | 'cbor' | Format>
  /** Compresses each value that gets smaller by it. */
  compress?: boolean
  /** Encrypts values. Of a list, the first writes and all read. Each has 16 bytes at least. */
  secret?: OneOrMore<string | Uint8Array>
  /** With a secret, also reads values that are not encrypted. It is for a migration. */
  allowPlain?: boolean
}

/** A Standard Schema for the keys that match each glob. */
export type Schemas = Record<string, StandardSchemaV1>

const BUILT_IN_FORMATS: readonly unknown[] = ['json', 'v8', 'cbor']
const SHORTEST_SECRET = 16

export function isFormatName(name: unknown): name is string {
  return typeof name === 'string' && /^[\w.-]{1,32}$/.test(name)
}

function isFormat(given: unknown): boolean {
  if (typeof given === 'string') return BUILT_IN_FORMATS.includes(given)
  const { name, encode, decode } = (given ?? {}) as Record<string, unknown>
  return (
    isFormatName(name) &&
    !BUILT_IN_FORMATS.includes(name) &&
    [encode, decode].every((each) => typeof each === 'function')
  )
}

function isSecret(given: unknown): boolean {
  if (typeof given === 'string') return utf8Length(given) >= SHORTEST_SECRET
  return ArrayBuffer.isView(given) && given.byteLength >= SHORTEST_SECRET
}

function oneOrMore(wanted: string, accepts: Rule[1]): Rule {
  return [
    `${wanted}, or a list of those`,
    (given) => toList(given).length > 0 && toList(given).every(accepts),
  ]
}

export function toList<T>(given: OneOrMore<T> | undefined): readonly T[] {
  return given === undefined ? [] : Array.isArray(given) ? (given as T[]) : [given as T]
}

const RULES: Record<keyof CodecOptions, Rule> = {
  format: oneOrMore(
    'json, v8, cbor, or { name, encode, decode } with a short name of its own',
    isFormat,
  ),
  compress: BOOLEAN,
  secret: notUnset(oneOrMore(`text or bytes of ${SHORTEST_SECRET} bytes or more`, isSecret)),
  allowPlain: BOOLEAN,
}

export function checkCodecOptions(given: CodecOptions): CodecOptions {
  return checkOptions<CodecOptions>(given, RULES, 'codec')
}

export function checkSchemas(given: Schemas): void {
  for (const [glob, schema] of Object.entries(given)) {
    if (typeof (schema as StandardSchemaV1 | undefined)?.['~standard']?.validate === 'function')
      continue
    throw invalidArgument(
      `The option ${quote(`schemas.${glob}`)} must be a Standard Schema, such as one from Zod.`,
    )
  }
}
