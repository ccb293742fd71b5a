import { forEachAncestor } from '../base/keys'
import type { RemovalReason, StoreEntry, StoreSink } from './store'

/** The watches of a store that hears of each change, found by the changed key's ancestors. */
export class Sinks {
  readonly #byKey = new Map<string, Set<StoreSink>>()

  /** Returns the function that takes the sink out again. */
  add(key: string, sink: StoreSink): () => void {
    const sinks = this.#byKey.get(key) ?? new Set()
    this.#byKey.set(key, sinks.add(sink))
    return () => {
      if (sinks.delete(sink) && sinks.size === 0) this.#byKey.delete(key)
    }
  }

  set(entry: StoreEntry): void {
    if (this.#byKey.size === 0) return
    forEachAncestor(this.#byKey, entry.key, (sinks) => sinks.forEach((sink) => sink.set(entry)))
  }

  remove(key: string, reason?: RemovalReason): void {
    if (this.#byKey.size === 0) return
    forEachAncestor(this.#byKey, key, (sinks) => sinks.forEach((sink) => sink.remove(key, reason)))
  }
}
