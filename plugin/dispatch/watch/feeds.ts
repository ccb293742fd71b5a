import { closedError } from '../../base/errors'
import type { Backend } from '../../backends/backend'
import { Feed } from './feed'
import type { Watcher } from './watcher'

/** Gives all the watchers of one key one feed, for as long as any of them lasts. */
export class Feeds {
  readonly #byKey = new Map<string, { feed: Feed; users: number }>()
  #closed = false

  constructor(
    private readonly backend: Backend,
    private readonly timeout: number,
  ) {}

  get watchers(): number {
    return [...this.#byKey.values()].reduce((sum, { feed }) => sum + feed.watchers.size, 0)
  }

  async add(key: string, watcher: Watcher, initial: boolean): Promise<void> {
    const shared = this.#byKey.get(key) ?? { feed: new Feed(key, this.backend), users: 0 }
    this.#byKey.set(key, shared)
    shared.users++
    watcher.onStop = () => {
      shared.feed.watchers.delete(watcher)
      if (--shared.users > 0) return
      this.#byKey.delete(key)
      shared.feed.close()
    }
    try {
      await shared.feed.refresh(Date.now() + this.timeout)
      if (this.#closed) throw closedError()
    } catch (error) {
      watcher.stop()
      throw error
    }
    shared.feed.add(watcher, initial)
  }

  close(): void {
    this.#closed = true
    for (const { feed } of this.#byKey.values()) feed.close()
  }
}
