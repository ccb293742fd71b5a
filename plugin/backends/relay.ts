import type { Awaitable } from '../base/awaitable'
import type { Call } from '../commands/command'
import type { Scope, StoreSink } from '../stores/store'
import { type Backend, type Cache, type Place, placeIn, placesIn } from './backend'

/** A layer above a backend, which passes on all that it does not override. */
export class Relay implements Backend {
  readonly exclusive: boolean
  readonly cache: Cache | undefined

  constructor(protected readonly inner: Backend) {
    this.exclusive = inner.exclusive
    this.cache = inner.cache
  }

  countsReads(key: string): boolean {
    return this.inner.countsReads?.(key) !== false
  }

  locate(key: string): Place {
    return placeIn(this.inner, key)
  }

  places(namespace: string): Place[] {
    return placesIn(this.inner, namespace)
  }

  run(call: Call): Awaitable<unknown> {
    return this.inner.run(call)
  }

  runTogether(calls: Call[]): Promise<PromiseSettledResult<unknown>[]> {
    return this.inner.runTogether(calls)
  }

  watch(key: string, sink: StoreSink, deadline: number, scope?: Scope): Awaitable<() => void> {
    return this.inner.watch(key, sink, deadline, scope)
  }

  close(): Awaitable<void> {
    return this.inner.close()
  }
}
