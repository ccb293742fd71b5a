import { describe, invalidArgument, quote } from '../base/errors'
import { isRecord } from '../base/values'
import type { CommandName, Commands } from '../commands/types'

const WRITE = ['ttl', 'meta', 'priority', 'reads'] as const
const RANGE = ['match', 'from', 'to', 'reverse'] as const
const PAGE = ['limit', 'cursor'] as const

const OF_COMMANDS = {
  set: [...WRITE, 'keepTtl'],
  list: ['recurse', ...PAGE],
  remove: ['recurse'],
  info: ['peek'],
  entries: [...RANGE, ...PAGE],
  count: ['match'],
  cas: WRITE,
  txn: ['checks', 'ops'],
  incr: ['ttl'],
  clear: ['key', 'all'],
  stats: ['reset'],
} as const satisfies { [Name in CommandName]?: readonly (keyof Commands[Name]['args'])[] }

const NAMES: Record<string, readonly string[]> = {
  ...OF_COMMANDS,
  'an iterator': [...RANGE, 'filter', 'pageSize'],
}

/**
 * A pattern carries fields for others, but a method's options are all its own. Ignoring a misspelt
 * one would keep a key for ever, or skip the checks of a `txn`.
 */
export function checkOptionNames(method: string, options: unknown): void {
  if (!isRecord(options))
    throw invalidArgument(`The options of ${method} must be an object; got ${describe(options)}.`)
  const known = NAMES[method]
  for (const name of Object.keys(options)) {
    if (known.includes(name)) continue
    throw invalidArgument(`Unknown option ${quote(name)} of ${method}. Known: ${known.join(', ')}.`)
  }
}
