import { describe, invalidArgument } from '../base/errors'
import type { PageOptions, RangeOptions } from '../commands/types'
import type { Entry, EntryPage } from '../engine/replies'

import { checkOptionNames } from './option-names'

/** What may go with an iterator. */
export interface IterateOptions<T = unknown> extends RangeOptions {
  /** Keeps the entries whose full key matches, or that pass the test. It runs in the caller. */
  filter?: RegExp | ((entry: Entry<T>) => boolean)
  /** Entries fetched in one call. The default is 1,000. */
  pageSize?: number
}

const DEFAULT_PAGE_SIZE = 1000
const OPTIONS = ['match', 'from', 'to', 'sortBy', 'reverse', 'filter', 'pageSize']

export async function* iterateEntries<T>(
  fetchPage: (options: RangeOptions & PageOptions) => Promise<EntryPage<T>>,
  options: IterateOptions<T> = {},
): AsyncGenerator<Entry<T>, void> {
  checkOptionNames('an iterator', options, OPTIONS)
  const { filter, pageSize = DEFAULT_PAGE_SIZE, ...range } = options
  const keeps = toPredicate(filter)
  let cursor: string | undefined
  do {
    const page = await fetchPage({ ...range, limit: pageSize, cursor })
    for (const entry of page.entries) if (keeps(entry)) yield entry
    cursor = page.cursor
  } while (cursor !== undefined)
}

function toPredicate<T>(filter: IterateOptions<T>['filter']): (entry: Entry<T>) => boolean {
  if (filter === undefined) return () => true
  if (typeof filter === 'function') return filter
  // Not `test`, which remembers its place in a RegExp with the `g` flag.
  if (typeof filter?.exec === 'function') return ({ key }) => key.search(filter) >= 0
  throw invalidArgument(`filter must be a RegExp or a function; got ${describe(filter)}.`)
}
