import { type Awaitable, ignore, then } from '../base/awaitable'
import { prefixOf } from '../base/keys'
import type { Store, StoreCommit, StoreWrite } from '../stores/store'
import { untilCommitted } from './contention'
import { commitEach, eachKey } from './many'
import { mutate, NO_CHECKS } from './mutate'
import * as mutations from './mutations'
import { walk } from './queries'

export interface Removal {
  key: string
  recurse: boolean
  count?: true
}

type Counted = { count: number } | undefined

/** The keys whose versions guard a count, so that two callers do not both count them. */
const MOST_CHECKS = 16

export function removalWrites({ key, recurse }: Removal): StoreWrite[] {
  const own = { type: 'remove', key } as const
  return recurse ? [own, { type: 'removeBelow', key }] : [own]
}

export function remove(store: Store, removal: Removal, deadline: number): Awaitable<unknown> {
  const { key, recurse, count } = removal
  if (count && !recurse) return mutate(store, mutations.remove(removal), deadline)
  return commit(store, removalWrites(removal), count && { key }, deadline)
}

export function clear(
  store: Store,
  { key, count }: Omit<Removal, 'recurse'>,
  deadline: number,
): Awaitable<Counted> {
  const counted = count && { key, from: prefixOf(key) }
  return commit(store, [{ type: 'removeBelow', key }], counted, deadline)
}

export function removeMany(
  store: Store,
  { keys, count }: { keys: string[]; count?: true },
  deadline: number,
): Awaitable<Counted> {
  const writes = keys.map((key) => ({ type: 'remove', key, count }) as const)
  if (!count) return commitEach(store, writes, deadline)
  const removed = eachKey(writes, (each) => mutate(store, mutations.remove(each), deadline))
  return then(removed, (all) => ({ count: all.filter((each) => (each as Counted)?.count).length }))
}

/** With `counted`, it first counts the keys of that stretch. */
function commit(
  store: Store,
  writes: StoreWrite[],
  counted: { key: string; from?: string } | undefined,
  deadline: number,
): Awaitable<Counted> {
  if (!counted)
    return then(store.commit({ checks: NO_CHECKS, writes, maySplit: true }, deadline), ignore)
  return untilCommitted(counted.key, deadline, () => {
    const checks: StoreCommit['checks'][number][] = []
    let count = 0
    const walked = walk(store, { ...counted, keysOnly: true }, deadline, ({ key, version }) => {
      if (count++ < MOST_CHECKS) checks.push({ key, version })
      return false
    })
    return then(walked, () =>
      then(
        store.commit({ checks, writes, maySplit: true }, deadline),
        (done) => done !== false && { count },
      ),
    )
  })
}
