import { type Awaitable, isPromise } from '../base/awaitable'
import { type Budget, HEAVIEST, weightOf } from '../base/budget'
import { ENTRY_OVERHEAD, readTooLarge } from '../base/limits'
import { type Hold, noRoom } from '../base/pool'
import { bytesOf, keysAtOnce } from './scan-meter'
import type { Store, StoreEntry } from './store'

type Found = StoreEntry | undefined
type Part<T> = () => Awaitable<T[]>

/** Less than this is not worth a turn of its own. */
const LIGHT = 16 * 1024

/** Keeps what a service reads within its budget. A read that finds no room is dropped, and done again. */
export function withBudget(store: Store, { largest, replies }: Budget): Store {
  function weigh(entries: Found[], keysOnly?: boolean): number {
    let bytes = 0
    for (const entry of entries)
      if (entry) bytes += keysOnly ? entry.key.length + ENTRY_OVERHEAD : bytesOf(entry)
    if (!keysOnly && bytes <= largest && bytes * HEAVIEST > largest)
      for (const entry of entries) if (entry) bytes += weightOf(entry.json) - entry.json.length
    if (bytes > largest) throw readTooLarge(largest)
    return bytes
  }

  /** Undefined where there was no room. */
  async function collect<T extends Found>(
    parts: Part<T>[],
    hold: Hold,
    keysOnly?: boolean,
  ): Promise<T[] | undefined> {
    let [all, bytes] = [[] as T[], 0]
    for (const part of parts) {
      const entries = await part()
      all = all.length === 0 ? entries : all.concat(entries)
      if ((bytes += weigh(entries, keysOnly)) > largest) throw readTooLarge(largest)
      if (bytes > Math.max(LIGHT, hold.bytes) && !hold.tryResize(bytes)) return undefined
    }
    if (parts.length > 1) weigh(all)
    return all
  }

  async function gather<T extends Found>(
    parts: Part<T>[],
    deadline: number,
    keysOnly?: boolean,
  ): Promise<T[]> {
    let hold = replies.hold()
    try {
      let all = await collect(parts, hold, keysOnly)
      if (!all) {
        hold.release()
        hold = await replies.take(largest, deadline)
        all = await collect(parts, hold, keysOnly)
        if (!all) throw noRoom()
      }
      return hold.bytes > 0 ? await inOwnTask(all) : all
    } finally {
      // By then the door holds the reply in its place.
      if (hold.bytes > 0) setImmediate(() => hold.release())
    }
  }

  /** A store that answers at once needs no room: the call had some when it began. */
  function bounded<T extends Found>(
    read: Part<T>,
    deadline: number,
    keysOnly?: boolean,
  ): Awaitable<T[]> {
    let first: Awaitable<T[]> | undefined = read()
    if (!isPromise(first)) return (weigh(first, keysOnly), first)
    const part = (): Awaitable<T[]> => {
      const begun = first ?? read()
      first = undefined
      return begun
    }
    return gather([part], deadline, keysOnly)
  }

  return {
    exclusive: store.exclusive,
    inMemory: store.inMemory,
    keepsExpired: store.keepsExpired,
    clock: store.clock,
    leases: store.leases,
    outlines: store.outlines,
    catalog: store.catalog,
    location: store.location,
    isShared: store.isShared,
    historyInTree: store.historyInTree,
    read(keys, deadline, asUse) {
      if (keys.length === 1) {
        const found = store.read(keys, deadline, asUse)
        if (!isPromise(found)) return found
        return found.then((all) => ((all[0]?.json.length ?? 0) > LIGHT ? inOwnTask(all) : all))
      }
      const step = store.inMemory ? Infinity : keysAtOnce(largest)
      if (keys.length <= step) return bounded(() => store.read(keys, deadline, asUse), deadline)
      const parts: Part<Found>[] = []
      for (let at = 0; at < keys.length; at += step)
        parts.push(() => store.read(keys.slice(at, at + step), deadline, asUse))
      return gather(parts, deadline)
    },
    scan: (scan, deadline) => bounded(() => store.scan(scan, deadline), deadline, scan.keysOnly),
    commit: (commit, deadline) => store.commit(commit, deadline),
    watch: (key, sink, deadline) => store.watch(key, sink, deadline),
    close: () => store.close(),
    stats: (reset) => store.stats?.(reset) ?? {},
  }
}

/** Or the values of reads that end together would all be parsed before the first is written out. */
function inOwnTask<T>(result: T): Promise<T> {
  return new Promise((resolve) => setImmediate(resolve, result))
}
