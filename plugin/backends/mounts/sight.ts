import { type Awaitable, repeatUntil, then } from '../../base/awaitable'
import { afterBranch, compareKeys, isAtOrBelow } from '../../base/keys'
import type { Store, StoreEntry, StoreScan } from '../../stores/store'
import { MountedBackend } from '.'
import { type Backend, placeIn, placesIn } from '../backend'
import { JUDGED, Mount } from './mount'
import { firstLive, MountTable } from './table'

/**
 * Runs a call that has a `sight` on those branches alone. Nothing else is read, so no count, cursor or
 * error can tell of it.
 */
export function withSight(backend: Backend, namespace: string): Backend {
  const table =
    backend instanceof MountedBackend
      ? backend.table
      : new MountTable([new Mount(namespace, namespace, backend)])
  return {
    exclusive: backend.exclusive,
    store: backend.store,
    countsReads: (key) => backend.countsReads?.(key) !== false,
    locate: (key) => placeIn(backend, key),
    places: (key) => placesIn(backend, key),
    run(call) {
      const { command, args, deadline, sight } = call
      if (!sight) return backend.run(call)
      const scanner: Pick<Store, 'scan' | 'clock'> = {
        clock: JUDGED,
        scan: (scan) => scanWithin(table, sight, scan, deadline),
      }
      return command.run(scanner as Store, args, deadline)
    },
    runTogether: (calls) => backend.runTogether(calls),
    watch: (key, sink, deadline, scope) => backend.watch(key, sink, deadline, scope),
    close: () => backend.close(),
  }
}

function scanWithin(
  table: MountTable,
  sight: readonly string[],
  scan: StoreScan,
  deadline: number,
): Awaitable<StoreEntry[]> {
  const { key, from, to, reverse, limit = Infinity } = scan
  if (sight.some((branch) => isAtOrBelow(key, branch))) return table.scan(scan, deadline)
  const branches = sight
    .filter((branch) => isAtOrBelow(branch, key))
    .filter((branch) => from === undefined || compareKeys(from, afterBranch(branch)) < 0)
    .filter((branch) => to === undefined || compareKeys(branch, to) < 0)
    .sort(compareKeys)
  let found: StoreEntry[] = []
  const scanned = repeatUntil(() => {
    const branch = reverse ? branches.pop() : branches.shift()
    if (branch === undefined) return true
    const part = { ...scan, key: branch, shallow: false }
    // The whole branch lies under one child of the key.
    const entries = scan.shallow ? firstLive(table, part, deadline) : table.scan(part, deadline)
    return then(entries, (more) => (found = found.concat(more)).length >= limit)
  })
  return then(scanned, () => found)
}
