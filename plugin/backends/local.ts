import { mutateTogether } from '../engine/mutate'
import type { Mutation } from '../engine/mutations'
import type { Store } from '../stores/store'
import type { Backend } from './backend'

/** Runs calls on a store, with the engine in this process. */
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
    watch: (key, sink, deadline, scope) =>
      scope && store.outlines
        ? store.outlines.watch(key, scope, sink, deadline)
        : store.watch(key, sink, deadline),
    close: () => store.close(),
  }
}
