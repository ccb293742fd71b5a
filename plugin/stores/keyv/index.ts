import { describe, invalidArgument } from '../../base/errors'
import type { Store } from '../store'
import { withWallDeadlines } from '../with-deadlines'
import { Owner } from './owner'
import { type KeyvLike, prefixIn, Records } from './records'

interface Shared {
  readonly owner: Owner
  stores: number
}

/** By adapter and prefix, so that the stores of one tree in this process are one owner. */
const owners = new WeakMap<object, Map<string, Shared>>()

/**
 * A store that keeps the tree in a Keyv, for one owning process. Closing the registry leaves the
 * Keyv connected.
 */
export function keyvStore(keyv: KeyvLike): Store {
  const given = keyv as Partial<KeyvLike> | undefined
  if (typeof given?.serializeData !== 'function' || !given.store) {
    throw invalidArgument(
      `keyvStore takes an instance of Keyv 5, as in "new Keyv(adapter)"; got ${describe(keyv)}.`,
    )
  }
  const prefix = prefixIn(keyv)
  const trees = owners.get(given.store) ?? new Map<string, Shared>()
  const shared = trees.get(prefix) ?? { owner: new Owner(new Records(keyv)), stores: 0 }
  owners.set(given.store, trees.set(prefix, shared))
  shared.stores++

  const { owner } = shared
  let closed = false
  return withWallDeadlines({
    exclusive: true,
    read: (keys, deadline) => owner.withCopy(deadline, (copy) => keys.map((key) => copy.get(key))),
    scan: (scan, deadline) => owner.withCopy(deadline, (copy) => copy.scan(scan)),
    commit: (commit, deadline) => owner.commit(commit, deadline),
    watch: (key, sink, deadline) => owner.watch(key, sink, deadline),
    stats: (): Record<string, number> => (owner.size === undefined ? {} : { keys: owner.size }),
    async close() {
      if (closed) return
      closed = true
      if (--shared.stores > 0) return
      trees.delete(prefix)
      await owner.close()
    },
  })
}
