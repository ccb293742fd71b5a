/* The part of the table that reads, undoes and purges history. */
import { describe, invalidArgument } from '../base/errors'
import { refuseUnset } from '../base/option-rules'
import { tagOf } from '../base/values'
import type { Reach, Rollback, RollbackResult } from '../engine/history/types'
import { writtenInAll } from '../engine/many'
import { type Arguments, flag, type Given, page } from './arguments'
import { type Entries, entry } from './entry'
import * as is from './json-schemas'
import * as traits from './traits'

const engine = (): Promise<typeof import('../engine/history')> => import('../engine/history')

const ID = /^x?[cv][\da-z]{1,40}$/
/** In 2001 and in 5138. A number outside them is a version, or a time in seconds. */
const [EARLIEST, LATEST] = [1e12, 1e14]

const id = { ...is.text, description: 'The id of a change.' }
const time = { ...is.whole, description: 'Milliseconds since 1970.' }
const type = { enum: ['set', 'remove'] }
export const reach = {
  key: is.key,
  recurse: is.truth,
  below: { ...is.truth, description: 'With recurse, leaves the key itself out.' },
}

export function reachOf(given: Given, as: Arguments): Reach {
  const recurse = flag(given.recurse, 'recurse')
  const below = flag(given.below, 'below')
  if (below && !recurse) throw invalidArgument('below needs recurse: true.')
  const key = recurse ? as.namedBranch(given.key) : as.key(given.key)
  // The value of a namespace's own key is outside it.
  return { key, recurse, below: below || key === as.namespace || undefined }
}

export function isChangeId(given: unknown): given is string {
  return typeof given === 'string' && ID.test(given)
}

function idOf(given: unknown): string {
  if (isChangeId(given) || given === 'unrecorded') return given
  throw invalidArgument(
    `change must be an id that history gave, or 'unrecorded'; got ${describe(given)}.`,
  )
}

function momentOf(given: unknown): string | number {
  if (isChangeId(given)) return given
  let ms = typeof given === 'number' ? given : NaN
  if (tagOf(given) === 'Date') ms = Number(given)
  if (typeof given === 'string' && /^\d{1,16}$/.test(given)) ms = Number(given)
  if (typeof given === 'string' && /^\d{4}-\d\d-\d\d([T ][\d:.Z+-]{5,30})?$/.test(given))
    ms = Date.parse(given)
  if (ms >= EARLIEST && ms <= LATEST) return Math.floor(ms)
  throw invalidArgument(
    'to must be an id that history gave, milliseconds since 1970, or a time such as ' +
      `'2026-01-31T09:00Z'; got ${describe(given)}.`,
  )
}

function checkRollback(given: Given, as: Arguments): Rollback {
  const dryRun = flag(given.dryRun, 'dryRun')
  const values = flag(given.values, 'values') || undefined
  if (values && !dryRun) throw invalidArgument('values needs dryRun: true.')
  for (const name of ['to', 'change']) if (name in given) refuseUnset(given[name], name)
  if (given.to && given.change)
    throw invalidArgument('Give "to" to go back to a state, or "change" to undo one, and not both.')
  return {
    ...reachOf(given, as),
    to: given.to == null ? undefined : momentOf(given.to),
    change: given.change == null ? undefined : idOf(given.change),
    dryRun,
    values,
    $optional: (dryRun && given.$optional === true) || undefined,
  }
}

export const HISTORY_COMMANDS: Entries<'history' | 'rollback' | 'purge'> = {
  history: entry({
    summary: "A key's changes, newest first, beginning with its present state.",
    takes: { key: is.key, limit: is.page.limit },
    requires: ['key'],
    gives: is.objectOf({ changes: is.arrayOf(is.pastChange) }, ['changes']),
    check: (given: Given, as: Arguments) => ({
      key: as.key(given.key),
      limit: page({ limit: given.limit }).limit,
    }),
    values: { ...traits.READS_ENTRIES, lists: ['changes'] },
    ...traits.READING_KEY,
    usesHistory: true,
    run: async (store, args, deadline) => (await engine()).history(store, args, deadline),
  }),
  rollback: entry({
    summary: 'Undoes the last change to a key or a branch, or goes back to an earlier state.',
    takes: {
      ...reach,
      to: { type: ['string', 'number'], description: "A change's id, or a time, to go back to." },
      change: { ...id, description: 'The change to undo, in place of the last.' },
      dryRun: { ...is.truth, description: 'Changes nothing, and lists the writes.' },
      values: { ...is.truth, description: 'With dryRun, lists their values too.' },
    },
    requires: ['key'],
    gives: is.objectOf(
      {
        change: id,
        at: time,
        restored: is.whole,
        removed: is.whole,
        left: is.arrayOf(
          is.objectOf({
            key: is.text,
            reason: { enum: ['changed', 'expired', 'unknown', 'damaged', 'live'] },
          }),
        ),
        entries: is.arrayOf(
          is.objectOf({ key: is.text, type, value: is.value, error: is.ref('Error') }),
        ),
      },
      ['restored', 'removed', 'left'],
    ),
    check: checkRollback,
    values: {
      restores: true,
      ...traits.READS_ENTRIES,
      lists: ['left', 'entries'],
      coded: {
        isNeeded: (tree, { key, recurse }) => (recurse ? tree.hasSchemas : tree.hasSchema(key)),
        run: async (...all) => (await traits.codedCommands()).rollback(...all),
      },
    },
    writes: true,
    isDryRun: ({ dryRun }) => dryRun,
    keys: traits.KEY_OR_BRANCH,
    split: {
      how: 'each store',
      run: async (args, stores): Promise<RollbackResult> =>
        (await engine()).rollbackAcross(args, stores),
    },
    usesHistory: true,
    run: async (store, args, deadline) => (await engine()).rollback(store, args, deadline),
  }),
  purge: entry({
    summary: 'Removes the history of a key or a branch for good, and leaves the present values.',
    takes: reach,
    requires: ['key'],
    gives: is.objectOf({ count: is.whole }, ['count']),
    check: reachOf,
    values: traits.NO_VALUES,
    writes: true,
    keys: traits.KEY_OR_BRANCH,
    split: {
      how: 'each store',
      run: async (args, stores) =>
        traits.sumFigures(await writtenInAll(stores.map((ask) => ask(args)))),
    },
    usesHistory: true,
    run: async (store, args, deadline) => (await engine()).purge(store, args, deadline),
  }),
}
