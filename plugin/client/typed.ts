import type { StandardSchemaV1 } from '@standard-schema/spec'
import type { Key } from '../base/keys'
import type { NewEntry, SetOptions, Transaction, WriteOptions } from '../commands/types'
import type { CasResult, Info, KeyValue } from '../engine/replies'
import type { Schemas } from '../backends/values/options'
import type { Registry } from './registry'

type Segments<Text extends string> = Text extends `${infer Head}/${infer Tail}`
  ? [...Segments<Head>, ...Segments<Tail>]
  : Text extends ''
    ? []
    : [Text]

type Template<Glob extends string> = Glob extends `${infer Head}*${infer Tail}`
  ? `${Head}${string}${Template<Tail>}`
  : Glob

/** Whether a key's segments match a glob's. */
type Matches<Names extends string[], Globs extends string[]> = Globs extends [
  infer Glob extends string,
  ...infer MoreGlobs extends string[],
]
  ? Names extends [infer Name, ...infer MoreNames extends string[]]
    ? Glob extends '**'
      ? MoreGlobs extends []
        ? true
        : Matches<Names, MoreGlobs> | Matches<MoreNames, Globs>
      : Name extends Template<Glob>
        ? Matches<MoreNames, MoreGlobs>
        : false
    : false
  : Names extends []
    ? true
    : false

/** What all the schemas that match a key accept, or unknown where none does. */
type ValueAt<S extends Schemas, K extends Key> = {
  [Glob in keyof S & string]: (
    value: true extends Matches<Segments<`${K}`>, Segments<Glob>>
      ? StandardSchemaV1.InferInput<S[Glob]>
      : unknown,
  ) => void
}[keyof S & string] extends (value: infer Value) => void
  ? Value
  : unknown

/** A key that is only known to be some key has the type that the caller names. */
type ReadAt<S extends Schemas, K extends Key, Named> = Key extends K
  ? Named
  : unknown extends ValueAt<S, K>
    ? Named
    : ValueAt<S, K>

type Op = Transaction['ops'][number]

/** The typed client, where a key that a schema covers has that schema's type. */
export interface TypedRegistry<S extends Schemas> extends Registry {
  /** Gives a key a value that its schema accepts. */
  set<K extends Key>(key: K, value: ValueAt<S, K>, options?: SetOptions): Promise<void>
  /** A copy of the key's value, or undefined where there is none. */
  get<T = unknown, K extends Key = Key>(key: K): Promise<ReadAt<S, K, T> | undefined>
  /** A key's value with its version, expiry and meta. */
  info<T = unknown, K extends Key = Key>(
    key: K,
    options?: { peek?: boolean },
  ): Promise<Info<ReadAt<S, K, T>>>
  /** Reads a value and removes it. Of several callers, one gets it. */
  take<T = unknown, K extends Key = Key>(key: K): Promise<ReadAt<S, K, T> | undefined>
  /** Writes only if the key has this version; 0 means that it has no value. */
  cas<K extends Key>(
    key: K,
    version: number,
    value: ValueAt<S, K>,
    options?: WriteOptions,
  ): Promise<CasResult>
  /** The values of several keys, in the order asked. */
  getMany<T = unknown, K extends Key = Key>(
    keys: readonly K[],
  ): Promise<KeyValue<Key extends K ? T : K extends Key ? ReadAt<S, K, T> : never>[]>
  /** Checks every entry, then writes them. It is not atomic. */
  setMany<Keys extends readonly Key[]>(entries: {
    readonly [I in keyof Keys]: NewEntry & { key: Keys[I]; value: ValueAt<S, Keys[I]> }
  }): Promise<void>
  /** Makes all the writes if every check holds, or none. Gives whether it did. */
  txn<Keys extends readonly Key[]>(transaction: {
    checks?: Transaction['checks']
    ops: { [I in keyof Keys]: Op & { key: Keys[I]; value?: ValueAt<S, Keys[I]> } }
  }): Promise<boolean>
}
