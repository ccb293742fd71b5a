import { type Awaitable, repeatUntil, then } from '../../base/awaitable'
import { afterBranch, compareKeys, isAtOrBelow } from '../../base/keys'
import type { Call } from '../../commands/command'
import type { Store, StoreEntry, StoreScan } from '../../stores/store'
import { MountedBackend } from '.'
import type { Backend } from '../backend'
import { Relay } from '../relay'
import { JUDGED, Mount } from './mount'
import { firstLive, MountTable } from './table'

/**
 * Runs a call that has a `sight` on those branches alone. Nothing else is read, so no count, cursor or
 * error can tell of it.
 */
export class SightedBackend extends Relay {
  readonly store: Store | undefined
  readonly #table: MountTable

  constructor(inner: Backend, namespace: string) {
    super(inner)
    this.store = inner.store
    this.#table =
      inner instanceof MountedBackend
        ? inner.table
        : new MountTable([new Mount(namespace, namespace, inner)])
  }

  override run(call: Call): Awaitable<unknown> {
    const { command, args, deadline, sight } = call
    if (!sight) return this.inner.run(call)
    const scanner: Pick<Store, 'scan' | 'clock'> = {
      clock: JUDGED,
      scan: (scan) => scanWithin(this.#table, sight, scan, deadline),
    }
    return command.run(scanner as Store, args, deadline)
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
