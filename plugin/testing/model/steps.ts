import type { Arbitrary } from 'fast-check'
import type { CommandName } from '../../commands/types'
import { loadFastCheck } from '../../runtime/peers'
import type { Args } from './model'

const fc = loadFastCheck()

export interface Step {
  name: CommandName
  args: Args
  /** The size of a page, for a list or entries. */
  limit?: number
  /** For a cas or a txn: whether it names the version that the key has. */
  current?: boolean
  /** For a rollback to a change: which of them, and for a branch the key below it that has it. */
  landmark?: { below: string; back: number }
}

const maybe = <T>(arbitrary: Arbitrary<T>): Arbitrary<T | undefined> =>
  fc.option(arbitrary, { nil: undefined, freq: 2 })
const few = <T>(arbitrary: Arbitrary<T>): Arbitrary<T[]> => fc.array(arbitrary, { maxLength: 5 })

// Few names, which are prefixes of each other and sort on both sides of the slash.
const segment = fc.constantFrom('a', 'a', 'ab', 'a b', 'b', '😀', '\uff5e')
const key = fc.array(segment, { minLength: 1, maxLength: 3 }).map((segments) => segments.join('/'))
const branch = fc.array(segment, { maxLength: 2 }).map((segments) => segments.join('/'))
const json = fc
  .jsonValue({ maxDepth: 2 })
  .map((value) => JSON.parse(JSON.stringify(value)) as unknown)
const ttl = fc.constantFrom(0, 1, '1h' as const) as Arbitrary<Args['ttl']>
const match = maybe(fc.constantFrom('*', '**', 'a/*', 'a*/**', '*/b', '**b', 'a/a/**'))
const limit = maybe(fc.integer({ min: 1, max: 4 }))
const write = {
  key,
  value: fc.oneof(fc.integer(), json),
  ttl: maybe(ttl),
  meta: maybe(fc.record({ n: fc.nat(3) }, { noNullPrototype: true })),
}
const removal = { key, recurse: fc.boolean() }
const op = fc.oneof(
  fc.record({ cmd: fc.constant('set'), ...write }),
  fc.record({ cmd: fc.constant('remove'), ...removal }),
)

type Fields = Record<string, Arbitrary<unknown>>

function step(name: CommandName, args: Fields, extras: Fields = {}): Arbitrary<Step> {
  const fields: Fields = { name: fc.constant(name), args: fc.record(args), ...extras }
  return fc.record(fields) as Arbitrary<unknown> as Arbitrary<Step>
}

export const STEPS = fc.array(
  fc.oneof(
    { weight: 6, arbitrary: step('set', { ...write, keepTtl: fc.boolean() }) },
    { weight: 2, arbitrary: step('setMany', { entries: few(fc.record(write)) }) },
    { weight: 2, arbitrary: step('list', { key: branch, recurse: fc.boolean() }, { limit }) },
    ...(['get', 'has', 'info', 'take'] as const).map((name) => step(name, { key })),
    ...(['getMany', 'removeMany'] as const).map((name) => step(name, { keys: few(key) })),
    step('remove', removal),
    step(
      'entries',
      { key: branch, match, from: maybe(key), to: maybe(key), reverse: fc.boolean() },
      { limit },
    ),
    step('count', { key: branch, match }),
    step('cas', write, { current: fc.boolean() }),
    step('txn', { key, ops: few(op) }, { current: fc.boolean() }),
    step('incr', { key, by: fc.integer({ min: -5, max: 5 }) }),
    step('expire', { key, ttl }),
  ),
  { minLength: 20, maxLength: 50, size: 'max' },
)

// Fewer keys, so that each has many changes. No expiry, whose time would tell equal values apart.
const near = fc.constantFrom('a', 'a/a', 'a/b', 'a/b/a', 'ab', 'b')
const lasting = {
  key: near,
  value: fc.oneof(fc.nat(3), json, fc.constant('long'.repeat(30))),
  meta: write.meta,
}
const nearRemoval = { key: near, recurse: fc.boolean() }
const nearOp = fc.oneof(
  fc.record({ cmd: fc.constant('set'), ...lasting }),
  fc.record({ cmd: fc.constant('remove'), ...nearRemoval }),
)
const landmark = maybe(fc.record({ below: fc.constantFrom('a', 'b'), back: fc.nat(3) }))

export const HISTORY_STEPS = fc.array(
  fc.oneof(
    { weight: 3, arbitrary: step('set', lasting) },
    { weight: 2, arbitrary: step('setMany', { entries: few(fc.record(lasting)) }) },
    { weight: 2, arbitrary: step('history', { key: near }) },
    { weight: 2, arbitrary: step('rollback', nearRemoval, { landmark }) },
    step('rollback', { key: fc.constant(''), recurse: fc.constant(true) }, { landmark }),
    step('remove', nearRemoval),
    step('removeMany', { keys: few(near) }),
    step('take', { key: near }),
    step('cas', lasting, { current: fc.boolean() }),
    step('txn', { key: near, ops: few(nearOp) }, { current: fc.boolean() }),
    step('incr', { key: near, by: fc.nat(2) }),
  ),
  { minLength: 20, maxLength: 40, size: 'max' },
)
