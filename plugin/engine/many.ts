/* Calls about many keys, which may succeed for only some of them. */
import { type Awaitable, ignore, isPromise, then } from '../base/awaitable'
import { codeOf, partlyWritten } from '../base/errors'
import type { Store, StoreWrite } from '../stores/store'
import { NO_CHECKS } from './mutate'

/** One commit for each key. A store groups them as its server likes best. */
export function commitEach(
  store: Store,
  writes: StoreWrite[],
  deadline: number,
): Awaitable<undefined> {
  const commit = (some: StoreWrite[]): Awaitable<unknown> =>
    store.commit({ checks: NO_CHECKS, writes: some }, deadline)
  return then(store.inMemory ? commit(writes) : eachKey(writes, (each) => commit([each])), ignore)
}

/** Gives the results in no order. Writes may overtake each other, so only a key's last is made. */
export function eachKey<Item extends { key: string }>(
  items: Item[],
  write: (item: Item) => Awaitable<unknown>,
): Awaitable<unknown[]> {
  const last = new Map<string, Item>()
  for (const item of items) last.set(item.key, item)
  const results: unknown[] = []
  const errors: unknown[] = []
  const pending: Promise<unknown>[] = []
  const keep = (result: unknown): number => results.push(result)
  const fail = (error: unknown): number => errors.push(error)
  for (const item of last.values()) {
    try {
      const result = write(item)
      if (isPromise(result)) pending.push(result.then(keep, fail))
      else keep(result)
    } catch (error) {
      fail(error)
    }
  }
  return then(pending.length > 0 ? Promise.all(pending) : [], () => {
    if (errors.length > 0) throw summarize(errors, last.size, 'keys')
    return results
  })
}

/** The replies of several stores to the parts of one write. It waits for all, to say what it did. */
export async function writtenInAll<Reply>(parts: Promise<Reply>[]): Promise<Reply[]> {
  const errors: unknown[] = []
  await Promise.all(parts.map((part) => part.catch((error) => errors.push(error))))
  if (errors.length > 0) throw summarize(errors, parts.length, 'stores')
  return Promise.all(parts)
}

function summarize(errors: unknown[], total: number, parts: string): unknown {
  const worst = worstOf(errors)
  if (errors.length === total) return worst
  return partlyWritten(`${total - errors.length} of ${total} ${parts} were written`, worst)
}

/** Of the failures of one call's writes, the one that promises least. */
export function worstOf(errors: unknown[]): unknown {
  return errors.find((error) => codeOf(error) === 'outcome_unknown') ?? errors[0]
}
