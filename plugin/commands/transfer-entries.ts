/* The part of the table by which `copy` takes history along. Values pass as they are stored. */
import { invalidArgument, RegistryError } from '../base/errors'
import { compareKeys } from '../base/keys'
import type { Limits } from '../base/limits'
import { BOOLEAN, checkOptions, POSITIVE_INTEGER, type Rule, TEXT } from '../base/option-rules'
import { encodeJson, isRecord } from '../base/values'
import { roomForNotes } from '../engine/notes'
import type { MovedHistory } from '../engine/history/types'
import type { Arguments, Given } from './arguments'
import { type Entries, entry } from './entry'
import { isChangeId, reach, reachOf } from './history-entries'
import * as is from './json-schemas'
import * as traits from './traits'

type Row = MovedHistory['rows'][number]

const engine = (): Promise<typeof import('../engine/history/transfer')> =>
  import('../engine/history/transfer')

const history = { type: 'object', description: "A key's history, as exportHistory gives it." }
const TRUE: Rule = ['true', (given) => given === true]
const RULES: Record<keyof MovedHistory, Rule> = {
  keep: ['from 1 to 1,000', (given) => POSITIVE_INTEGER[1](given) && Number(given) <= 1000],
  keepRemoved: POSITIVE_INTEGER,
  cut: BOOLEAN,
  rows: ['a list of 1,001 at most', (given) => Array.isArray(given) && given.length <= 1001],
}
const TIME: Rule = ['milliseconds since 1970', (given) => typeof given === 'number' && given >= 0]
const ROW_RULES: Record<keyof Row, Rule> = {
  id: ['the id of a change', isChangeId],
  at: TIME,
  by: ['a name of 64 characters at most', (given) => TEXT[1](given) && String(given).length <= 64],
  json: TEXT,
  meta: TEXT,
  expiresAt: TIME,
  unrecorded: TRUE,
  expired: TRUE,
  damaged: TRUE,
}

function historyOf(given: unknown, limits: Limits): MovedHistory {
  const { keep, keepRemoved, cut, rows } = checkOptions<MovedHistory>(given, RULES, 'history')
  if (!keep || !keepRemoved || !rows)
    throw invalidArgument('history needs keep, keepRemoved and rows.')
  return { keep, keepRemoved, cut, rows: rows.map((row) => rowOf(row, limits)) }
}

function rowOf(given: unknown, { valueBytes, metaBytes, valueDepth }: Limits): Row {
  const row = checkOptions<Row>(given, ROW_RULES, 'history.rows')
  const [value, meta] = [row.json, row.meta].map(parsedText)
  if (!row.id || row.at === undefined || (meta !== undefined && !(isRecord(meta) && row.json)))
    throw invalidArgument(
      'A row needs an id and a time, and may have meta only as an object beside a value.',
    )
  // They are stored as they are, so they must keep to the limits of any write.
  if (row.json) row.json = encodeJson(value, 'value', valueBytes, valueDepth)
  if (row.meta) row.meta = encodeJson(meta, 'meta', metaBytes + roomForNotes(meta), valueDepth)
  return row
}

/** Its callers see and write decoded values, which would neither match the history nor be encrypted in it. */
function refuseCodec({ encode }: Arguments): void {
  if (!encode) return
  throw new RegistryError(
    'unsupported',
    'History cannot move through a codec. Name the store that is behind it.',
  )
}

function parsedText(text: string | undefined): unknown {
  try {
    return text && JSON.parse(text)
  } catch {
    throw invalidArgument('The json and the meta of a row must be JSON text.')
  }
}

export const TRANSFER_COMMANDS: Entries<'exportHistory' | 'importHistory'> = {
  exportHistory: entry({
    summary: "A key's history as it is stored. With recurse, only the keys that have one.",
    takes: reach,
    requires: ['key'],
    gives: is.objectOf({ entries: is.arrayOf(is.objectOf({ key: is.text, history }, ['key'])) }, [
      'entries',
    ]),
    check: (given: Given, as: Arguments) => {
      const args = reachOf(given, as)
      if (!args.recurse) refuseCodec(as)
      return args
    },
    values: traits.READS_ENTRIES,
    writes: false,
    keys: traits.KEY_OR_BRANCH,
    split: {
      how: 'each store',
      async run(args, stores) {
        const parts = await Promise.all(stores.map((ask) => ask(args)))
        const entries = parts.flatMap((part) => part.entries)
        return { entries: entries.sort((a, b) => compareKeys(a.key, b.key)) }
      },
    },
    usesHistory: true,
    run: async (store, args, deadline) => (await engine()).exportHistory(store, args, deadline),
  }),
  importHistory: entry({
    summary: 'Gives a key the history that exportHistory gave, unless it has one of its own.',
    takes: { key: is.key, history },
    requires: ['key', 'history'],
    gives: is.objectOf({ ok: is.truth }, ['ok']),
    check: (given: Given, as: Arguments) => {
      const args = { key: as.key(given.key), history: historyOf(given.history, as.limits) }
      refuseCodec(as)
      return args
    },
    values: traits.NO_VALUES,
    writes: true,
    keys: traits.ONE_KEY,
    split: traits.ONE_STORE,
    usesHistory: true,
    speaksForOthers: true,
    run: async (store, args, deadline) => (await engine()).importHistory(store, args, deadline),
  }),
}
