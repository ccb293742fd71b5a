/*
 * Keys that the registry keeps for itself. They go through `read`, `scan` and `commit` as others do,
 * but never have an expiry, and are removed one by one. A store of ours keeps them apart from the tree.
 */
import { type Awaitable, then } from '../base/awaitable'
import { partlyWritten } from '../base/errors'
import { prefixOf, ROOT } from '../base/keys'
import type { Store, StoreCommit, StoreWrite } from './store'

/** Their first segment. It is a control character, so no caller can name it. */
export const HIDDEN = '\x7f'

/** The checks and writes that every store takes in one commit. */
export const MOST_STEPS = 64

export function isHidden(key: string): boolean {
  return key.charCodeAt(0) === 0x7f
}

/** How a store that keeps hidden keys among the others could lose them. */
export interface Exposure {
  /** Whether to remove all below this key would take them too. */
  covers(key: string): boolean
  hasAny(deadline: number): Awaitable<boolean>
}

/** The store's `commit`, where a removal goes round the hidden keys. */
export function sparingHidden(
  store: Pick<Store, 'scan' | 'commit'>,
  exposure: Exposure,
): Store['commit'] {
  const isWide = ({ type, key }: StoreWrite): boolean =>
    type === 'removeBelow' && exposure.covers(key)

  /** Removals with the same outcome for the tree, after the `earlier` writes of their commit. */
  async function narrowed(
    branch: string,
    earlier: StoreWrite[],
    deadline: number,
  ): Promise<StoreWrite[]> {
    const from = prefixOf(branch)
    const scan = { key: branch, from, keysOnly: true }
    const writes = new Map<string, StoreWrite[]>()
    for (const { key } of [...(await store.scan(scan, deadline)), ...earlier]) {
      if (isHidden(key) || !key.startsWith(from)) continue
      const [top] = key.split('/', 1)
      const tree = { type: 'removeBelow', key: top } as const
      if (isWide(tree)) writes.set(key, [{ type: 'remove', key }])
      else writes.set(top, [{ type: 'remove', key: top }, tree])
    }
    return [...writes.values()].flat()
  }

  async function commitAround(commit: StoreCommit, deadline: number): Promise<number | false> {
    let writes: StoreWrite[] = []
    for (const write of commit.writes)
      writes = writes.concat(isWide(write) ? await narrowed(write.key, writes, deadline) : write)
    // Only `clear` takes the root, and that need not be atomic.
    const mayCut = commit.writes.some(({ key }) => key === ROOT)
    const firstSize = mayCut ? MOST_STEPS - commit.checks.length : writes.length
    const first = { checks: commit.checks, writes: writes.splice(0, firstSize) }
    const result = first.writes.length > 0 ? await store.commit(first, deadline) : 0
    try {
      while (result !== false && writes.length > 0)
        await store.commit({ checks: [], writes: writes.splice(0, MOST_STEPS) }, deadline)
    } catch (error) {
      throw partlyWritten('Some keys were removed', error)
    }
    return result
  }

  return (commit, deadline) => {
    if (!commit.writes.some(isWide)) return store.commit(commit, deadline)
    return then(exposure.hasAny(deadline), (hasAny) =>
      hasAny ? commitAround(commit, deadline) : store.commit(commit, deadline),
    )
  }
}
