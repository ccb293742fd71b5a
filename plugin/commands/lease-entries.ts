/* The part of the table that `register` stands on. */
import { describe, invalidArgument } from '../base/errors'
import { parseDuration } from '../base/time'
import * as leases from '../engine/leases'
import { LONGEST_LEASE } from '../stores/leases'
import { type Arguments, flag, type Given } from './arguments'
import { type Entries, entry } from './entry'
import * as is from './json-schemas'
import * as traits from './traits'

const lease = { ...is.text, description: 'What the command lease gave, if it gave one.' }

function leaseName(given: unknown): string {
  if (typeof given === 'string' && /^[\w.-]{1,100}$/.test(given)) return given
  throw invalidArgument(
    `lease must be the name that the command lease gave; got ${describe(given)}.`,
  )
}

function termsOf(given: Given): { ttl: number; lease: string | undefined } {
  const ttl = parseDuration(given.ttl, 'ttl')
  if (ttl === 0 || ttl > LONGEST_LEASE)
    throw invalidArgument('The ttl of a lease must be above 0, and a day at most.')
  return { ttl, lease: given.lease == null ? undefined : leaseName(given.lease) }
}

export const LEASE_COMMANDS: Entries<'lease' | 'renew' | 'revoke'> = {
  lease: entry({
    summary: 'Gives a key a value that lasts for as long as it is renewed.',
    takes: { key: is.key, value: is.value, ttl: is.duration, lease },
    requires: ['key', 'value', 'ttl'],
    gives: is.objectOf({ ok: is.truth, version: is.version, lease }, ['ok']),
    check: (given: Given, as: Arguments) => ({
      ...as.draft({ key: given.key, value: given.value }),
      $timestamps: undefined,
      ...termsOf(given),
    }),
    values: traits.WRITES_VALUE,
    writes: true,
    keys: traits.ONE_KEY,
    split: traits.ONE_STORE,
    ...traits.BLIND,
    run: leases.lease,
  }),
  renew: entry({
    summary: 'Gives leased keys their ttl again, and changes no version.',
    takes: { keys: is.versions, ttl: is.duration, lease, verify: { ...is.truth, default: true } },
    requires: ['keys', 'ttl'],
    gives: is.objectOf(
      { state: { enum: ['renewed', 'elsewhere', 'ended'] }, lost: is.arrayOf(is.whole) },
      ['state', 'lost'],
    ),
    check: (given: Given, as: Arguments) => ({
      keys: as.versions(given.keys, 'keys'),
      ...termsOf(given),
      verify: flag(given.verify ?? true, 'verify'),
    }),
    values: traits.NO_VALUES,
    writes: true,
    keys: traits.KEYS_WITH_VERSIONS,
    split: traits.ONE_STORE,
    ...traits.BLIND,
    isUrgent: true,
    run: leases.renew,
  }),
  revoke: entry({
    summary: 'Ends a named lease in the store that holds this key.',
    takes: { key: is.key, lease },
    requires: ['key', 'lease'],
    gives: is.found,
    check: (given: Given, as: Arguments) => ({
      key: as.key(given.key),
      lease: leaseName(given.lease),
    }),
    values: traits.NO_VALUES,
    writes: true,
    keys: traits.ONE_KEY,
    split: traits.ONE_STORE,
    ...traits.BLIND,
    run: leases.revoke,
  }),
}
