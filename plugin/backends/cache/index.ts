import { type Awaitable, isPromise } from '../../base/awaitable'
import { codeOf } from '../../base/errors'
import { isAtOrBelow, ROOT } from '../../base/keys'
import { utf8Length } from '../../base/limits'
import type { Call, Footprint } from '../../commands/command'
import { callOf } from '../../commands/table'
import type { Info } from '../../engine/replies'
import { type Clock, clockOf } from '../../stores/clock'
import type { Scope, Store, StoreEntry, StoreSink } from '../../stores/store'
import { type Backend, type Cache, placeIn } from '../backend'
import { Relay } from '../relay'
import type { CacheSettings } from './options'
import { Slots } from './slots'
import { Witnesses } from './witnesses'

export { cacheSettings } from './options'

type Found = StoreEntry | undefined

/** Answers repeated reads of a key from memory. It holds values as the store does, still encoded. */
export class CachedBackend extends Relay implements Cache {
  override readonly cache: Cache = this
  readonly #slots: Slots
  readonly #witnesses: Witnesses
  /** The keys being fetched. One that is forgotten meanwhile loses its ticket, and is not kept. */
  readonly #tickets = new Map<string, object>()
  /** What a cacheable command sees as its store. */
  readonly #reader: Pick<Store, 'read'> = {
    read: (keys, deadline, asUse) => this.#read(keys, deadline, asUse === true),
  }
  #counters = { hits: 0, misses: 0 }

  constructor(
    inner: Backend,
    private readonly settings: CacheSettings,
    { namespace, timeout }: { namespace: string; timeout: number },
  ) {
    super(inner)
    this.#slots = new Slots(settings)
    this.#witnesses = new Witnesses(inner, namespace, timeout, () => this.clear())
  }

  override run(call: Call): Awaitable<unknown> {
    const { command, args, deadline } = call
    if (!command.isCacheable) {
      const touched = command.keys.touches(args)
      // After `info`, too, or a later `get` could give an older value than it did.
      const isNews = command.writes || typeof touched === 'string'
      return isNews ? this.#forgetting(touched, () => this.inner.run(call)) : this.inner.run(call)
    }
    // The store has its own way to tell of a damaged value.
    const recover = (error: unknown): Awaitable<unknown> => {
      if (codeOf(error) === 'corrupt') return this.inner.run(call)
      throw error
    }
    try {
      const reply = command.run(this.#reader as Store, args, deadline)
      return isPromise(reply) ? reply.catch(recover) : reply
    } catch (error) {
      return recover(error)
    }
  }

  override async runTogether(calls: Call[]): Promise<PromiseSettledResult<unknown>[]> {
    const [{ command, args }] = calls
    return this.#forgetting(command.keys.touches(args), () => this.inner.runTogether(calls))
  }

  /** A listener that reads a key must not get an older value than it was told of. */
  override watch(
    key: string,
    sink: StoreSink,
    deadline: number,
    scope?: Scope,
  ): Awaitable<() => void> {
    const heeding: StoreSink = {
      reset: (entries) => {
        const versions = new Map(entries.map((entry) => [entry.key, entry.version]))
        for (const held of this.#keysIn(key)) this.#heard(held, versions.get(held))
        sink.reset(entries)
      },
      set: (entry) => (this.#heard(entry.key, entry.version), sink.set(entry)),
      remove: (gone, reason) => (this.#heard(gone, undefined), sink.remove(gone, reason)),
      stale: () => sink.stale(),
    }
    return this.inner.watch(key, heeding, deadline, scope)
  }

  override close(): Awaitable<void> {
    this.#witnesses.close()
    this.clear()
    return this.inner.close()
  }

  clear(): void {
    for (const key of this.#keysIn(ROOT)) this.#forget(key)
  }

  stats(reset: boolean): { hits: number; misses: number } {
    const counters = this.#counters
    if (reset) this.#counters = { hits: 0, misses: 0 }
    return counters
  }

  #read(keys: readonly string[], deadline: number, asUse: boolean): Awaitable<Found[]> {
    const now = performance.now()
    const found = keys.map((key): Awaitable<Found> => {
      const slot = this.#slots.get(key)
      const isHit =
        slot && now < slot.usableUntil && slot.witness.confirms(key, slot.entry?.version ?? 0)
      if (!isHit) return this.#fetch(key, deadline, asUse)
      this.#counters.hits++
      this.#slots.used(slot)
      return slot.entry
    })
    return found.some(isPromise) ? Promise.all(found as Promise<Found>[]) : (found as Found[])
  }

  async #fetch(key: string, deadline: number, asUse: boolean): Promise<Found> {
    this.#counters.misses++
    const askedAt = performance.now()
    const witness = this.#witnesses.of(key)
    const ticket = this.#tickets.get(key) ?? {}
    this.#tickets.set(key, ticket)
    try {
      const info = (await this.inner.run(callOf('info', { key, peek: !asUse }, deadline))) as Info
      const { found, version, value, expiresAt = Infinity } = info
      const entry = found ? { key, version, json: JSON.stringify(value) } : undefined
      // The store must see each read of a key whose life depends on reads.
      if (this.#tickets.get(key) === ticket && (info.reads ?? info.idle) === undefined) {
        const expiry = performance.now() + expiresAt - this.#clockAt(key).now() - 1
        const usableUntil = Math.min(askedAt + this.settings.ttl, expiry)
        const bytes = utf8Length(key) + utf8Length(entry?.json ?? '')
        this.#slots.add({ key, entry, witness, usableUntil, bytes })
      }
      if (witness.starting) await witness.starting
      return entry
    } finally {
      if (this.#tickets.get(key) === ticket) this.#tickets.delete(key)
    }
  }

  #clockAt(key: string): Clock {
    return clockOf(placeIn(this.inner, key).backend.store)
  }

  /** At its end, since the order of calls holds back any later read until then. */
  #forgetting<T>(touched: Footprint, run: () => Awaitable<T>): Awaitable<T> {
    const forget = (): void => {
      if (typeof touched === 'string') return this.#forget(touched)
      for (const key of touched.keys) this.#forget(key)
      for (const key of touched.branches.flatMap((each) => this.#keysIn(each))) this.#forget(key)
    }
    let result: Awaitable<T> | undefined
    try {
      result = run()
      return isPromise(result) ? result.finally(forget) : result
    } finally {
      if (!isPromise(result)) forget()
    }
  }

  #heard(key: string, version: number | undefined): void {
    const slot = this.#slots.get(key)
    if (slot && slot.entry?.version === version) this.#tickets.delete(key)
    else this.#forget(key)
  }

  #forget(key: string): void {
    this.#tickets.delete(key)
    this.#slots.delete(key)
  }

  #keysIn(branch: string): string[] {
    return [...this.#slots.keys(), ...this.#tickets.keys()].filter((key) =>
      isAtOrBelow(key, branch),
    )
  }
}
