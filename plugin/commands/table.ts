import { describe, invalidArgument } from '../base/errors'
import { ROOT } from '../base/keys'
import { needsEntry } from '../engine/drafts'
import * as mutations from '../engine/mutations'
import * as queries from '../engine/queries'
import * as reads from '../engine/reads'
import * as removals from '../engine/removals'
import * as writes from '../engine/writes'
import {
  type Arguments,
  counting,
  flag,
  forCache,
  type Given,
  keyOnly,
  offset,
  page,
} from './arguments'
import { ATOMIC_COMMANDS } from './atomic-entries'
import type { Call, Command } from './command'
import { type Entries, entry } from './entry'
import { HISTORY_COMMANDS } from './history-entries'
import * as is from './json-schemas'
import { LEASE_COMMANDS } from './lease-entries'
import * as traits from './traits'
import { TRANSFER_COMMANDS } from './transfer-entries'
import type { CommandName } from './types'

/** Every command. Each door and each layer is derived from this table. */
export const COMMANDS: Entries<CommandName> = {
  set: entry({
    summary: 'Gives a key a value.',
    takes: { ...is.newEntry, keepTtl: is.truth },
    requires: ['key', 'value'],
    gives: undefined,
    check: (given: Given, as: Arguments) => as.setDraft(given),
    values: traits.WRITES_VALUE,
    ...traits.mutating(mutations.set),
    isBlind: (draft) => !needsEntry(draft),
    run: writes.set,
  }),
  get: entry({
    summary: "A key's value.",
    takes: { key: is.key },
    requires: ['key'],
    gives: is.objectOf({ value: is.value }),
    check: keyOnly,
    values: traits.READS_VALUE,
    ...traits.READING_KEY,
    isCacheable: true,
    run: reads.get,
  }),
  list: entry({
    summary: 'The keys below a key, relative to it and breadth first.',
    takes: { key: is.key, recurse: is.truth, ...is.page },
    requires: [],
    gives: is.objectOf({ keys: is.arrayOf(is.text), cursor: is.cursor }, ['keys']),
    check: (given: Given, as: Arguments) => ({
      key: as.branch(given.key),
      recurse: flag(given.recurse, 'recurse'),
      offset: offset(given),
      ...page(given),
    }),
    values: traits.NO_VALUES,
    ...traits.READING_BRANCH,
    run: queries.list,
  }),
  remove: entry({
    summary: "Removes a key's value, and with recurse all below it.",
    takes: { key: is.key, recurse: is.truth, all: is.all, count: is.count },
    requires: ['key'],
    check: (given: Given, as: Arguments) => {
      const recurse = flag(given.recurse, 'recurse')
      const all = flag(given.all, 'all') || undefined
      if (all && !recurse) throw invalidArgument('all needs recurse: true.')
      return { key: as.key(given.key), recurse, all, count: counting(given) }
    },
    ...traits.REMOVING,
    keys: traits.KEY_OR_BRANCH,
    split: { how: 'emptying', withOwnKey: true },
    run: removals.remove,
    mutation: mutations.remove,
  }),

  has: entry({
    summary: 'Whether a key has a value.',
    takes: { key: is.key },
    requires: ['key'],
    gives: is.found,
    check: keyOnly,
    values: traits.NO_VALUES,
    ...traits.READING_KEY,
    isCacheable: true,
    run: reads.has,
  }),
  info: entry({
    summary: "A key's value with its version, expiry and meta.",
    takes: { key: is.key, peek: { ...is.truth, description: 'Does not count as a read.' } },
    requires: ['key'],
    gives: is.info,
    check: (given: Given, as: Arguments) =>
      forCache(given, { key: as.key(given.key), peek: flag(given.peek, 'peek') }),
    values: traits.READS_VALUE,
    ...traits.READING_KEY,
    run: reads.info,
  }),
  getMany: entry({
    summary: 'The values of several keys, in the order asked.',
    takes: { keys: is.arrayOf(is.key) },
    requires: ['keys'],
    gives: is.objectOf({ entries: is.arrayOf(is.keyValue) }, ['entries']),
    check: (given: Given, as: Arguments) => forCache(given, { keys: as.keys(given.keys) }),
    values: traits.READS_ENTRIES,
    writes: false,
    keys: traits.KEY_LIST,
    split: traits.BY_KEY_IN_ORDER,
    isCacheable: true,
    run: reads.getMany,
  }),
  setMany: entry({
    summary: 'Checks every entry, then writes them. It is not atomic.',
    takes: { entries: is.arrayOf(is.objectOf(is.newEntry, ['key', 'value'])) },
    requires: ['entries'],
    gives: undefined,
    check: (given: Given, as: Arguments) => ({ entries: as.drafts(given.entries) }),
    values: traits.WRITES_ENTRIES,
    writes: true,
    keys: traits.KEYS_OF_ENTRIES,
    split: traits.BY_ENTRY,
    isBlind: ({ entries }) => !entries.some(needsEntry),
    run: writes.setMany,
  }),
  removeMany: entry({
    summary: 'Removes the values of several keys. It is not atomic.',
    takes: { keys: is.arrayOf(is.key), count: is.count },
    requires: ['keys'],
    check: (given: Given, as: Arguments) => ({ keys: as.keys(given.keys), count: counting(given) }),
    ...traits.REMOVING,
    keys: traits.KEY_LIST,
    split: traits.BY_KEY,
    run: removals.removeMany,
  }),

  entries: entry({
    summary: 'The entries at and below a key, in tree order.',
    takes: { key: is.key, ...is.range, sortBy: is.sortBy, ...is.page },
    requires: [],
    gives: is.objectOf({ entries: is.arrayOf(is.entry), cursor: is.cursor }, ['entries']),
    check: (given: Given, as: Arguments) => ({
      key: as.branch(given.key),
      match: as.match(given.match),
      from: as.bound(given.from),
      to: as.bound(given.to),
      reverse: flag(given.reverse, 'reverse'),
      offset: offset(given),
      ...as.sortBy(given),
      ...page(given),
    }),
    values: traits.READS_ENTRIES,
    ...traits.READING_BRANCH,
    run: (store, args, deadline) =>
      args.sortBy
        ? import('../engine/by-time').then((by) => by.entriesByTime(store, args, deadline))
        : queries.entries(store, args, deadline),
  }),
  count: entry({
    summary: 'How many keys at and below a key have a value.',
    takes: { key: is.key, match: is.match },
    requires: [],
    gives: is.objectOf({ count: is.whole }, ['count']),
    check: (given: Given, as: Arguments) => ({
      key: as.branch(given.key),
      match: as.match(given.match),
    }),
    values: traits.NO_VALUES,
    ...traits.READING_BRANCH,
    run: queries.count,
  }),

  ...ATOMIC_COMMANDS,
  ...LEASE_COMMANDS,
  ...HISTORY_COMMANDS,
  ...TRANSFER_COMMANDS,

  clear: entry({
    summary: 'Empties the namespace or a branch. For the whole store it needs all.',
    takes: { key: is.key, all: is.all, count: is.count },
    requires: [],
    check: (given: Given, as: Arguments) => {
      const all = flag(given.all, 'all')
      const key = 'key' in given ? as.namedBranch(given.key) : as.namespace
      if (all || key !== ROOT) return { key, all, count: counting(given) }
      throw invalidArgument(
        'Without a namespace, clear removes every key. Pass all: true if you mean that.',
      )
    },
    ...traits.REMOVING,
    keys: traits.BRANCH,
    split: { how: 'emptying', withOwnKey: false },
    run: removals.clear,
  }),
  stats: entry({
    summary: "The service's counters. It takes rights to the whole tree.",
    takes: { reset: is.truth },
    requires: [],
    gives: { type: 'object', additionalProperties: { type: 'number' } },
    check: (given: Given) => ({
      reset: flag(given.reset, 'reset'),
      $shared: given.$shared === true || undefined,
    }),
    values: traits.NO_VALUES,
    writes: false,
    keys: traits.NO_KEYS,
    split: { how: 'sum', join: traits.sumFigures },
    ...traits.BLIND,
    run: reads.stats,
    resetsCounters: ({ reset }) => reset,
  }),
}

export const COMMAND_NAMES = Object.keys(COMMANDS) as CommandName[]

const BY_NAME = new Map(Object.entries(COMMANDS)) as Map<unknown, Command>

export function isCommandName(name: unknown): name is CommandName {
  return BY_NAME.has(name)
}

export function commandNamed(name: unknown): Command {
  const command = BY_NAME.get(name)
  if (command) return command
  throw invalidArgument(
    `There is no command ${describe(name)}. Use one of ${COMMAND_NAMES.join(', ')}.`,
  )
}

/** A call that one layer makes of the next, with arguments that need no check. */
export function callOf(name: CommandName, args: object, deadline: number): Call {
  return { name, command: commandNamed(name), args, deadline }
}
