import type { Awaitable } from '../base/awaitable'
import { mutateTogether } from '../engine/mutate'
import type { Mutation } from '../engine/mutations'
import { watchLive } from '../engine/watch'
import type { Store, StoreSink } from '../stores/store'
import type { Command } from '../commands/table'

/** One checked call. */
export interface Call {
  readonly name: string
  readonly command: Command
  readonly args: unknown
  readonly deadline: number
}

/** What runs checked calls: the engine on a store, or a client of a registry service. */
export interface Backend {
  /** True if the tree lives in this process. */
  readonly exclusive: boolean
  /** The store, where the engine runs in this process. */
  readonly store?: Store
  /** Whether a write to this key may give `reads`. A service decides that for itself. */
  countsReads?(key: string): boolean
  run(call: Call): Awaitable<unknown>
  /** Runs the first few of these writes to one key, at least one, in order and in one trip. */
  runTogether(calls: Call[]): Promise<PromiseSettledResult<unknown>[]>
  watch(key: string, sink: StoreSink, deadline: number): Awaitable<() => void>
  close(): Awaitable<void>
}

export function localBackend(store: Store): Backend {
  return {
    exclusive: store.exclusive === true,
    store,
    countsReads: () => store.inMemory === true,
    run: ({ command, args, deadline }) => command.run(store, args, deadline),
    async runTogether(calls) {
      const mutations = calls.map(({ command, args }) => command.mutation?.(args) as Mutation)
      return mutateTogether(store, mutations, calls[0].deadline)
    },
    watch: (key, sink, deadline) => watchLive(store, key, sink, deadline),
    close: () => store.close(),
  }
}
