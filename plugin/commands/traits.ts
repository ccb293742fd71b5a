/* The usual answers for an entry's `keys`, `values` and `split`. */
import { ignore } from '../base/awaitable'
import type { Draft } from '../engine/drafts'
import { mutate } from '../engine/mutate'
import type { Mutation } from '../engine/mutations'
import type { KeyValue } from '../engine/replies'
import type { Removal } from '../engine/removals'
import type { Transaction } from '../engine/writes'
import type { ByKey, Command, Keys, Values } from './command'
import * as is from './json-schemas'

type Keyed = { key: string }
type KeyList = { keys: string[] }
type Drafts = { entries: Draft[] }
type Rename = (key: string) => string

const moveKey = <T extends Keyed>(item: T, to: Rename): T => ({ ...item, key: to(item.key) })
const keysOf = (items: Keyed[]): string[] => items.map(({ key }) => key)

export const NO_KEYS: Keys<unknown> = {
  touches: () => ({ keys: [], branches: [] }),
  move: (args) => args,
}

export const ONE_KEY: Keys<Keyed> = { touches: ({ key }) => key, move: moveKey }

export const BRANCH: Keys<Keyed> = {
  touches: ({ key }) => ({ keys: [], branches: [key] }),
  move: moveKey,
}

export const KEY_OR_BRANCH: Keys<Removal> = {
  touches: (args) => (args.recurse ? BRANCH : ONE_KEY).touches(args),
  move: moveKey,
}

export const KEY_LIST: Keys<KeyList> = {
  touches: ({ keys }) => ({ keys, branches: [] }),
  move: (args, to) => ({ ...args, keys: args.keys.map(to) }),
}

export const KEYS_OF_ENTRIES: Keys<Drafts> = {
  touches: ({ entries }) => ({ keys: keysOf(entries), branches: [] }),
  move: (args, to) => ({ ...args, entries: args.entries.map((entry) => moveKey(entry, to)) }),
}

export const KEYS_WITH_VERSIONS: Keys<{ keys: Keyed[] }> = {
  touches: ({ keys }) => ({ keys: keysOf(keys), branches: [] }),
  move: (args, to) => ({ ...args, keys: args.keys.map((item) => moveKey(item, to)) }),
}

export const KEYS_OF_TXN: Keys<Transaction> = {
  touches: ({ checks, ops }) => ({
    keys: keysOf([...checks, ...ops]),
    branches: keysOf(ops.filter((op) => op.cmd === 'remove' && op.recurse)),
  }),
  changes: ({ ops }) => ({ keys: keysOf(ops), branches: [] }),
  move: (args, to) => ({
    ...args,
    checks: args.checks.map((check) => moveKey(check, to)),
    ops: args.ops.map((op) => moveKey(op, to)),
  }),
}

export const NO_VALUES: Values<unknown> = { written: () => [], read: 'nothing' }
export const READS_VALUE: Values<Keyed> = { ...NO_VALUES, read: 'value' }
export const READS_ENTRIES: Values<unknown> = { ...NO_VALUES, read: 'entries' }
export const WRITES_VALUE: Values<Draft> = { written: (draft) => [draft], read: 'nothing' }
export const WRITES_ENTRIES: Values<Drafts> = { written: ({ entries }) => entries, read: 'nothing' }
export const WRITES_OPS: Values<Transaction> = {
  written: ({ ops }) => ops.filter((op) => op.cmd === 'set'),
  read: 'nothing',
}

/** Only a program with a codec or schemas loads them. */
export const codedCommands = (): Promise<typeof import('../engine/coded')> =>
  import('../engine/coded')

export const ONE_STORE = { how: 'one store' } as const

export const SCAN = {
  how: 'scan',
  filters: ({ match, from, to }: Keyed & { match?: string; from?: string; to?: string }) =>
    (match ?? from ?? to) !== undefined,
} as const

export const BY_KEY: ByKey<KeyList, { count: number } | undefined> = {
  how: 'by key',
  part: (args, holds) => ({ ...args, keys: args.keys.filter(holds) }),
  join: (_args, _replyFor, replies) => sumCounts(replies),
}

/** For a reply with one entry for each key, in the order asked. */
export const BY_KEY_IN_ORDER: ByKey<KeyList, { entries: KeyValue[] }> = {
  ...BY_KEY,
  join: ({ keys }, replyFor) => ({
    entries: keys.map((key) => replyFor(key).entries.shift() as KeyValue),
  }),
}

export const BY_ENTRY: ByKey<Drafts, undefined> = {
  how: 'by key',
  part: (args, holds) => ({ ...args, entries: args.entries.filter(({ key }) => holds(key)) }),
  join: ignore,
}

/** Sums over the stores that give a figure. The tree's size is given only where all can tell it. */
export function sumFigures<Figures extends object>(parts: Figures[]): Figures {
  const sums: Record<string, number> = {}
  for (const [name, figure] of parts.flatMap(Object.entries) as [string, number][]) {
    const partial = (name === 'keys' || name === 'bytes') && parts.some((part) => !(name in part))
    if (!partial) sums[name] = (sums[name] ?? 0) + figure
  }
  return sums as Figures
}

/** The reply of a removal that several stores made: none, unless they counted. */
export function sumCounts(replies: unknown[]): { count: number } | undefined {
  return replies[0] ? sumFigures(replies as { count: number }[]) : undefined
}

/** The parts of an entry that follow from its being a removal that can count its keys. */
export const REMOVING = {
  gives: is.objectOf({ count: is.whole }),
  isSilent: ({ count }: { count?: true }): boolean => !count,
  isBlind: ({ count }: { count?: true }): boolean => !count,
  values: NO_VALUES,
  writes: true,
}

export const READING_KEY = { writes: false, keys: ONE_KEY, split: ONE_STORE }
export const READING_BRANCH = { writes: false, keys: BRANCH, split: SCAN }

/** The parts of an entry that follow from its being an atomic change to one key. */
export function mutating<Args extends Keyed>(
  mutation: (args: Args) => Mutation,
): Pick<Command<Args, never>, 'writes' | 'keys' | 'run' | 'mutation'> & {
  split: typeof ONE_STORE
} {
  return {
    writes: true,
    keys: ONE_KEY,
    split: ONE_STORE,
    run: (store, args, deadline) => mutate(store, mutation(args), deadline),
    mutation,
  }
}

export const BLIND = { isBlind: (): boolean => true }
