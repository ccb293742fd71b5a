import { ignore } from '../../base/awaitable'
import type { Budget } from '../../base/budget'
import { closedError } from '../../base/errors'
import { type Backend, placeIn } from '../../backends/backend'
import { steadyNow } from '../../base/time'
import type { Outline } from '../../engine/outline'
import { clockOf } from '../../stores/clock'
import type { Scope } from '../../stores/store'
import { Feed } from './feed'
import type { Watcher } from './watcher'

/** Less than a whole branch. A `made outline` is made here from all of it, for a service's clients. */
export type Part = Scope | 'made outline'

/** Gives all the watchers of one key one feed, for as long as any of them lasts. */
export class Feeds {
  readonly #byKey = new Map<string, { key: string; feed: Feed; users: number }>()
  #reconciling: Promise<() => void> | undefined
  #closed = false

  constructor(
    private readonly backend: Backend,
    private readonly timeout: number,
    private readonly budget?: Budget,
  ) {}

  get watchers(): number {
    return [...this.#byKey.values()].reduce((sum, { feed }) => sum + feed.watchers.size, 0)
  }

  async add(key: string, watcher: Watcher, initial: boolean, part?: Part): Promise<void> {
    const id = `${part ?? ''}\n${key}`
    const known = this.#byKey.get(id)
    const shared =
      known && !known.feed.isClosed ? known : { key, feed: this.#newFeed(key, part), users: 0 }
    this.#byKey.set(id, shared)
    shared.users++
    watcher.onStop = () => {
      shared.feed.watchers.delete(watcher)
      if (--shared.users > 0) return
      if (this.#byKey.get(id) === shared) this.#byKey.delete(id)
      shared.feed.close()
    }
    try {
      if (!this.backend.store?.inMemory) {
        await (this.#reconciling ??= import('./reconciler').then(({ keepReconciling }) =>
          keepReconciling(this.#byKey, this.backend, this.timeout),
        ))
      }
      await shared.feed.refresh(steadyNow() + this.timeout)
      if (this.#closed || shared.feed.isClosed) throw closedError()
    } catch (error) {
      watcher.stop()
      throw error
    }
    shared.feed.add(watcher, initial)
  }

  close(): void {
    this.#closed = true
    this.#reconciling?.then((stop) => stop(), ignore)
    for (const { feed } of this.#byKey.values()) feed.close()
  }

  #newFeed(key: string, part: Part | undefined): Feed {
    const { backend } = this
    const clock = clockOf(placeIn(backend, key).backend.store)
    // A store in memory shares its entries with the feed.
    const hold = backend.store?.inMemory ? undefined : this.budget?.watched.hold()
    const backlogs = this.budget?.backlogs
    if (part !== 'made outline')
      return new Feed(
        (sink, deadline) => backend.watch(key, sink, deadline, part),
        clock,
        backlogs,
        hold,
      )
    let outline: Outline | undefined
    return new Feed(
      async (sink, deadline) => {
        outline ??= new (await import('../../engine/outline')).Outline(key)
        return backend.watch(key, outline.between(sink), deadline)
      },
      clock,
      backlogs,
    )
  }
}
