import { type Awaitable, repeatUntil, then } from '../../base/awaitable'
import { afterBranch, compareKeys, isAtOrBelow, prefixOf, ROOT } from '../../base/keys'
import { walk } from '../../engine/queries'
import type { StoreEntry, StoreScan } from '../../stores/store'
import { JUDGED, type Mount } from './mount'

/** A stretch of the tree that lies in one store. */
interface Stretch {
  from: string
  to: string | undefined
  mount: Mount
}

/** Which store holds which key. */
export class MountTable {
  /** Deepest first, so the main store is last. */
  readonly all: Mount[]
  readonly clock = JUDGED
  readonly #stretches: Stretch[]

  constructor(mounts: Mount[]) {
    this.all = [...mounts].sort((a, b) => b.prefix.length - a.prefix.length)
    const ends = this.all.slice(0, -1).map(({ key }) => afterBranch(key))
    const starts = [...this.all.map(({ prefix }) => prefix), ...ends].sort(compareKeys)
    this.#stretches = starts.map((from, i) => ({
      from,
      to: starts.at(i + 1),
      mount: this.holderOf(from),
    }))
  }

  holderOf(key: string): Mount {
    return this.all.find(({ prefix }) => key.startsWith(prefix)) ?? this.all[this.all.length - 1]
  }

  /** The stores that hold `branch` or anything below it. */
  holdersOf(branch: string): Mount[] {
    const holder = this.holderOf(branch)
    return [
      holder,
      ...this.all.filter((mount) => mount !== holder && isAtOrBelow(mount.key, branch)),
    ]
  }

  /** One store after another, and so not at one instant. */
  scan(scan: StoreScan, deadline: number): Awaitable<StoreEntry[]> {
    const stretches = this.#stretchesOf(scan)
    const limit = scan.limit ?? Infinity
    let found: StoreEntry[] = []
    const scanned = repeatUntil(() => {
      const stretch = scan.reverse ? stretches.pop() : stretches.shift()
      if (!stretch) return true
      const { mount, from, to } = stretch
      const oneChild = scan.shallow && !prefixOf(scan.key).startsWith(mount.prefix)
      const entries = oneChild
        ? firstLive(mount, { ...scan, from, to }, deadline)
        : mount.scan({ ...scan, from, to }, deadline)
      return then(entries, (more) => (found = found.concat(more)).length >= limit)
    })
    return then(scanned, () => found)
  }

  #stretchesOf(scan: StoreScan): Stretch[] {
    const last = scan.key === ROOT ? undefined : afterBranch(scan.key)
    const sorted = (places: (string | undefined)[]): string[] =>
      places.filter((place) => place !== undefined).sort(compareKeys)
    return this.#stretches
      .map(({ from, to, mount }) => ({
        from: sorted([from, scan.from, scan.key]).at(-1) as string,
        to: sorted([to, scan.to, last]).at(0),
        mount,
      }))
      .filter(({ from, to }) => to === undefined || compareKeys(from, to) < 0)
  }
}

/** Enough of a mount or a branch to show that it exists. */
export function firstLive<Scan extends StoreScan>(
  source: { scan(scan: Scan, deadline: number): Awaitable<StoreEntry[]> },
  scan: Scan,
  deadline: number,
): Awaitable<StoreEntry[]> {
  const found: StoreEntry[] = []
  const store = {
    clock: JUDGED,
    scan: (part: StoreScan) => source.scan(part as Scan, deadline),
  }
  return then(
    walk(store, { ...scan, limit: 1 }, deadline, (entry) => found.push(entry) > 0),
    () => found,
  )
}
