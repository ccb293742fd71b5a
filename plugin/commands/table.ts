import type { Awaitable } from '../base/awaitable'
import { describe, invalidArgument } from '../base/errors'
import { ROOT } from '../base/keys'
import { parseDuration } from '../base/time'
import { mutate } from '../engine/mutate'
import * as mutations from '../engine/mutations'
import * as queries from '../engine/queries'
import * as reads from '../engine/reads'
import * as writes from '../engine/writes'
import type { Store } from '../stores/store'
import { amount, type Arguments, flag, type Given, page, version } from './arguments'
import type { Call } from '../backends/backend'
import type { Footprint } from '../dispatch/call-order'
import type { CommandName } from './types'

export interface Command<Args = unknown> {
  readonly writes: boolean
  /** Refuses bad arguments before anything is sent or changed. */
  check(given: Given, as: Arguments): Args
  /** The keys that it reads or writes, which keeps one instance's calls in order. */
  touches(args: Args): Footprint
  run(store: Store, args: Args, deadline: number): Awaitable<unknown>
  /** Where the footprint is one key: the change, which can then share a commit with others. */
  mutation?(args: Args): mutations.Mutation
  /** True where the reply is none, which a wire carries as `{}`. */
  readonly silent?: boolean
}

type Definition<Args> = Omit<Command<Args>, 'writes'>

const read = <Args>(definition: Definition<Args>): Command<Args> => ({
  writes: false,
  ...definition,
})
const write = <Args>(definition: Definition<Args>): Command<Args> => ({
  writes: true,
  ...definition,
})

function keyWrite<Args extends { key: string }>(
  check: Command<Args>['check'],
  mutation: (args: Args) => mutations.Mutation,
): Command<Args> {
  return write<Args>({
    check,
    mutation,
    touches: oneKey,
    run: (store, args, deadline) => mutate(store, mutation(args), deadline),
  })
}

const keyOnly = (given: Given, as: Arguments): { key: string } => ({ key: as.key(given.key) })
const keysOnly = (given: Given, as: Arguments): { keys: string[] } => ({
  keys: as.keys(given.keys),
})
const oneKey = ({ key }: { key: string }): Footprint => key
const manyKeys = ({ keys }: { keys: string[] }): Footprint => ({ keys, branches: [] })
const branch = ({ key }: { key: string }): Footprint => ({ keys: [], branches: [key] })

/** Every command. Each door is derived from this table. */
export const COMMANDS: Readonly<Record<CommandName, Command>> = {
  set: write({
    check: (given, as) => as.setDraft(given),
    touches: oneKey,
    run: writes.set,
    mutation: mutations.set,
    silent: true,
  }),
  get: read({ check: keyOnly, touches: oneKey, run: reads.get }),
  list: read({
    check: (given, as) => ({
      key: as.branch(given.key),
      recurse: flag(given.recurse, 'recurse'),
      ...page(given),
    }),
    touches: branch,
    run: queries.list,
  }),
  remove: write<writes.Removal>({
    check: (given, as) => ({ key: as.key(given.key), recurse: flag(given.recurse, 'recurse') }),
    touches: (args) => (args.recurse ? branch(args) : args.key),
    run: writes.remove,
    mutation: mutations.remove,
    silent: true,
  }),

  has: read({ check: keyOnly, touches: oneKey, run: reads.has }),
  info: read({
    check: (given, as) => ({ key: as.key(given.key), peek: flag(given.peek, 'peek') }),
    touches: oneKey,
    run: reads.info,
  }),
  getMany: read({ check: keysOnly, touches: manyKeys, run: reads.getMany }),
  setMany: write({
    check: (given, as) => ({ entries: as.drafts(given.entries) }),
    touches: ({ entries }) => ({ keys: entries.map(({ key }) => key), branches: [] }),
    run: writes.setMany,
    silent: true,
  }),
  removeMany: write({ check: keysOnly, touches: manyKeys, run: writes.removeMany, silent: true }),

  entries: read({
    check: (given, as) => ({
      key: as.branch(given.key),
      match: as.match(given.match),
      from: as.bound(given.from),
      to: as.bound(given.to),
      reverse: flag(given.reverse, 'reverse'),
      ...page(given),
    }),
    touches: branch,
    run: queries.entries,
  }),
  count: read({
    check: (given, as) => ({ key: as.branch(given.key), match: as.match(given.match) }),
    touches: branch,
    run: queries.count,
  }),

  cas: keyWrite(
    (given, as) => ({ ...as.draft(given), version: version(given.version) }),
    mutations.cas,
  ),
  txn: write({
    check: (given, as) => as.transaction(given),
    touches: ({ checks, ops }) => ({
      keys: [...checks, ...ops].map(({ key }) => key),
      branches: ops.filter((op) => op.cmd === 'remove' && op.recurse).map(({ key }) => key),
    }),
    run: writes.txn,
  }),
  incr: keyWrite(
    (given, as) => ({ key: as.key(given.key), by: amount(given.by), ttl: as.ttl(given.ttl) }),
    mutations.incr,
  ),
  take: keyWrite(keyOnly, mutations.take),
  expire: keyWrite(
    (given, as) => ({ key: as.key(given.key), ttl: parseDuration(given.ttl, 'ttl') }),
    mutations.expire,
  ),

  clear: write({
    check(given, as) {
      const args = { key: as.branch(given.key), all: flag(given.all, 'all') }
      if (args.all || args.key !== ROOT) return args
      throw invalidArgument(
        'Without a namespace, clear removes every key. Pass all: true if you mean that.',
      )
    },
    touches: branch,
    run: writes.clear,
    silent: true,
  }),
  stats: read({
    check: (given) => ({ reset: flag(given.reset, 'reset') }),
    touches: () => ({ keys: [], branches: [] }),
    run: (store, { reset }) => store.stats?.(reset) ?? {},
  }),
}

export const COMMAND_NAMES = Object.keys(COMMANDS) as CommandName[]

const BY_NAME = new Map<unknown, Command>(Object.entries(COMMANDS))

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
  return { name, command: COMMANDS[name], args, deadline }
}
