/* What a dispatcher's stores are asked apart from any call. */
import { prefixOf } from '../base/keys'
import { steadyNow } from '../base/time'
import { callOf } from '../commands/table'
import { type Clock, clockOf } from '../stores/clock'
import type { Dispatcher } from './dispatcher'

/** A real read of the main store and of each mounted one, which no hook sees and no counter counts. */
export function probe({ places, timeout }: Dispatcher): Promise<unknown>[] {
  return places.map(
    async ({ backend, key }) =>
      await backend.run(callOf('has', { key: `${prefixOf(key)}health` }, steadyNow() + timeout)),
  )
}

/** The clock that judges a key's expiry. None behind a service, which goes by its own store's. */
export function clockAt(dispatcher: Dispatcher, key: unknown): Clock | undefined {
  const { store } = dispatcher.placeOf(key).backend
  return store && clockOf(store)
}
