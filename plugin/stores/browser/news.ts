import { ignore } from '../../base/awaitable'
import { isAtOrBelow } from '../../base/keys'
import { isHidden } from '../hidden'
import type { StoreEntry, StoreSink, StoreWrite } from '../store'
import type { Database } from './database'

export type Change =
  Exclude<StoreWrite, { type: 'set' }> | { type: 'set'; key: string; entry: StoreEntry }

/** One transaction, as every tab hears of it. The stamps show a gap. */
export interface Bulletin {
  before: number
  after: number
  changes: Change[]
}

interface Watch {
  readonly key: string
  readonly sink: StoreSink
  stamp: number
  /** Bulletins wait for a read that is under way. */
  turn: Promise<unknown>
}

/** A tab may close between its commit and its bulletin. */
const CHECK_EVERY_MS = 2000

/** Tells the watchers of one database, in every tab, of its changes. */
export class News {
  readonly #watches = new Set<Watch>()
  readonly #channel: BroadcastChannel
  readonly #timer = setInterval(() => void this.#check(), CHECK_EVERY_MS)

  constructor(
    private readonly database: Database,
    name: string,
  ) {
    this.#channel = new BroadcastChannel(`seneca-registry:${name}`)
    this.#channel.onmessage = ({ data }) => this.#hear(data as Bulletin)
  }

  publish(bulletin: Bulletin): void {
    const shown = { ...bulletin, changes: bulletin.changes.filter(({ key }) => !isHidden(key)) }
    this.#channel.postMessage(shown)
    this.#hear(shown)
  }

  async watch(
    key: string,
    sink: StoreSink,
    inTime: (work: Promise<void>) => Promise<void>,
  ): Promise<() => void> {
    const watch: Watch = { key, sink, stamp: NaN, turn: Promise.resolve() }
    const stop = (): void => void this.#watches.delete(watch)
    this.#watches.add(watch)
    const first = this.#readAll(watch)
    watch.turn = first.catch(ignore)
    await inTime(first).catch((error: unknown) => {
      stop()
      throw error
    })
    return stop
  }

  close(): void {
    this.#watches.clear()
    clearInterval(this.#timer)
    this.#channel.close()
  }

  #hear({ before, after, changes }: Bulletin): void {
    this.#each((watch) => {
      const { key: branch, sink, stamp } = watch
      if (after <= stamp) return
      const emptiesPart = ({ type, key }: Change): boolean =>
        type === 'removeBelow' && (isAtOrBelow(key, branch) || isAtOrBelow(branch, key))
      if (before !== stamp || changes.some(emptiesPart)) return this.#readAll(watch)
      watch.stamp = after
      for (const change of changes) {
        if (!isAtOrBelow(change.key, branch)) continue
        if (change.type === 'set') sink.set(change.entry)
        else if (change.type === 'remove') sink.remove(change.key, change.reason)
      }
    })
  }

  async #check(): Promise<void> {
    if (this.#watches.size === 0) return
    const stamp = await this.database.transact('readonly', (tables) => tables.stamp()).catch(ignore)
    this.#each((watch) => (watch.stamp === stamp ? undefined : this.#readAll(watch)))
  }

  #each(step: (watch: Watch) => Promise<void> | undefined): void {
    for (const watch of this.#watches) {
      watch.turn = watch.turn
        .then(() => (this.#watches.has(watch) ? step(watch) : undefined))
        .catch(() => {
          watch.stamp = NaN
          watch.sink.stale()
        })
    }
  }

  async #readAll(watch: Watch): Promise<void> {
    const [stamp, entries] = await this.database.transact('readonly', (tables) =>
      Promise.all([tables.stamp(), tables.scan({ key: watch.key })]),
    )
    watch.stamp = stamp
    if (this.#watches.has(watch)) watch.sink.reset(entries)
  }
}
