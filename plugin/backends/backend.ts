import type { Awaitable } from '../base/awaitable'
import type { Call } from '../commands/command'
import { type Scope, type Store, type StoreSink } from '../stores/store'

export interface Place {
  readonly backend: Backend
  readonly key: string
  /** Among `places`, where there are mounts: the full key below which this one holds the tree. */
  readonly mount?: string
}

/** What the layers above know of a cache. */
export interface Cache {
  clear(): void
  stats(reset: boolean): { hits: number; misses: number }
}

/** What runs checked calls: the engine on a store, or a client of a registry service. */
export interface Backend {
  /** True if the tree lives in this process. */
  readonly exclusive: boolean
  /** The store, where the engine runs in this process. */
  readonly store?: Store
  /** Where reads may be answered from memory. */
  readonly cache?: Cache
  /** Whether a write to this key may give `reads`. A service decides that for itself. */
  countsReads?(key: string): boolean
  /** Where it passes calls on: the backend that holds a key, and the key as that one knows it. */
  locate?(key: string): Place
  /** Where it passes calls on: each backend, with the key at which the tree begins there. */
  places?(namespace: string): Place[]
  run(call: Call): Awaitable<unknown>
  /** Runs the first few of these writes to one key, at least one, in order and in one trip. */
  runTogether(calls: Call[]): Promise<PromiseSettledResult<unknown>[]>
  /** It may ignore `scope`, and report the whole branch. */
  watch(key: string, sink: StoreSink, deadline: number, scope?: Scope): Awaitable<() => void>
  close(): Awaitable<void>
}

/** Where a key is kept: in this backend, unless it passes calls on. */
export function placeIn(backend: Backend, key: string): Place {
  return backend.locate?.(key) ?? { backend, key }
}

/** All that holds a part of the tree. */
export function placesIn(backend: Backend, namespace: string): Place[] {
  return backend.places?.(namespace) ?? [{ backend, key: namespace }]
}
