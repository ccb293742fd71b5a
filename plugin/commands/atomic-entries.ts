/* The part of the table that reads and writes in one step. */
import { parseExpiry } from '../base/time'
import * as mutations from '../engine/mutations'
import * as writes from '../engine/writes'
import { amount, type Arguments, type Given, idle, keyOnly, version } from './arguments'
import { type Entries, entry } from './entry'
import * as is from './json-schemas'
import * as traits from './traits'

export const ATOMIC_COMMANDS: Entries<'cas' | 'txn' | 'incr' | 'take' | 'expire'> = {
  cas: entry({
    summary: 'Writes only if the key has this version.',
    takes: { ...is.newEntry, version: is.version },
    requires: ['key', 'version', 'value'],
    gives: is.objectOf({ ok: is.truth, version: is.version }, ['ok']),
    check: (given: Given, as: Arguments) => ({
      ...as.draft(given),
      version: version(given.version),
    }),
    values: traits.WRITES_VALUE,
    ...traits.mutating(mutations.cas),
  }),
  txn: entry({
    summary: 'Makes all the writes if every check holds, or none.',
    takes: is.transaction,
    requires: ['ops'],
    gives: is.objectOf({ ok: is.truth }, ['ok']),
    check: (given: Given, as: Arguments) => as.transaction(given),
    values: traits.WRITES_OPS,
    writes: true,
    keys: traits.KEYS_OF_TXN,
    split: traits.ONE_STORE,
    run: writes.txn,
  }),
  incr: entry({
    summary: 'Adds to a number atomically. A missing key counts as 0.',
    takes: { key: is.key, by: { type: 'number', default: 1 }, ttl: is.ttl, idle: is.duration },
    requires: ['key'],
    gives: is.objectOf({ value: { type: 'number' } }, ['value']),
    check: (given: Given, as: Arguments) => ({
      key: as.key(given.key),
      by: amount(given.by),
      ttl: as.ttl(given),
      idle: idle(given.idle),
      $timestamps: as.timestamps(given),
    }),
    // The reply is the sum, which was never encoded.
    values: {
      ...traits.NO_VALUES,
      coded: {
        isNeeded: (tree, { key }) => tree.encrypts || tree.hasSchema(key),
        run: async (...all) => (await traits.codedCommands()).incr(...all),
      },
    },
    ...traits.mutating(mutations.incr),
  }),
  take: entry({
    summary: 'Reads a value and removes it. Of several callers, one gets it.',
    takes: { key: is.key },
    requires: ['key'],
    gives: is.objectOf({ value: is.value }),
    check: keyOnly,
    values: {
      ...traits.READS_VALUE,
      coded: {
        isNeeded: (tree) => tree.encodes,
        run: async (...all) => (await traits.codedCommands()).take(...all),
      },
    },
    ...traits.mutating(mutations.take),
  }),
  expire: entry({
    summary: "Sets a key's expiry; 0 makes it permanent.",
    takes: { key: is.key, ttl: is.ttl },
    requires: ['key', 'ttl'],
    gives: is.found,
    check: (given: Given, as: Arguments) => ({
      key: as.key(given.key),
      ttl: parseExpiry(given.ttl, 'ttl'),
    }),
    values: traits.NO_VALUES,
    ...traits.mutating(mutations.expire),
  }),
}
