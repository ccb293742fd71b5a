import { type Awaitable, isPromise } from '../../base/awaitable'
import { codeOf, RegistryError } from '../../base/errors'
import { isAtOrBelow, ROOT } from '../../base/keys'
import { utf8Length } from '../../base/limits'
import type { Call, Footprint } from '../../commands/command'
import { callOf } from '../../commands/table'
import { corrupt } from '../../engine/entries'
import type { CacheInfo } from '../../engine/reads'
import type { Scope, Store, StoreEntry, StoreSink } from '../../stores/store'
import { type Backend, type Cache } from '../backend'
import { Relay } from '../relay'
import { wereTrueTogether, withRead } from './instants'
import type { CacheSettings } from './options'
import { type Slot, Slots } from './slots'
import { Witnesses } from './witnesses'

export { cacheSettings } from './options'

type Found = StoreEntry | undefined

const KEYS_AT_ONE_INSTANT = 64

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
  #tick = 0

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
    // A client's cache needs each key's expiry, and counts its own ttl from the answer.
    if (!command.isCacheable || (args as { $cache?: true }).$cache) {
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

  /** As a store does, it gives up to 64 keys as they were at one instant. */
  #read(keys: readonly string[], deadline: number, asUse: boolean): Awaitable<Found[]> {
    const now = performance.now()
    const slots = keys.map((key) => this.#usable(key, now))
    if (keys.length <= KEYS_AT_ONE_INSTANT) {
      const isHit =
        slots.every((slot) => slot !== undefined) && (keys.length === 1 || wereTrueTogether(slots))
      return isHit ? slots.map((slot) => this.#hit(slot)) : this.#fetch(keys, deadline, asUse)
    }
    const found = slots.map((slot, i) =>
      slot ? this.#hit(slot) : this.#fetch([keys[i]], deadline, asUse).then(([entry]) => entry),
    )
    return found.some(isPromise) ? Promise.all(found as Promise<Found>[]) : (found as Found[])
  }

  #usable(key: string, now: number): Slot | undefined {
    const slot = this.#slots.get(key)
    const isUsable =
      slot && now < slot.usableUntil && slot.witness.confirms(key, slot.entry?.version ?? 0)
    return isUsable ? slot : undefined
  }

  #hit(slot: Slot): Found {
    this.#counters.hits++
    this.#slots.used(slot)
    return slot.entry
  }

  async #fetch(keys: readonly string[], deadline: number, asUse: boolean): Promise<Found[]> {
    this.#counters.misses += keys.length
    const [askedAt, sentAt] = [performance.now(), ++this.#tick]
    const asked = keys.map((key) => {
      const witness = this.#witnesses.of(key)
      const ticket = this.#tickets.get(key) ?? {}
      this.#tickets.set(key, ticket)
      return { key, witness, isWanted: () => this.#tickets.get(key) === ticket }
    })
    try {
      const infos = await this.#ask(keys, deadline, asUse)
      const read = { sentAt, answeredAt: ++this.#tick }
      const entries = asked.map(({ key, witness, isWanted }, i) => {
        const { found, version, value, expiresIn = Infinity, reads, idle } = infos[i]
        const entry = found ? { key, version, json: JSON.stringify(value) } : undefined
        const held = this.#slots.get(key)
        const isSame = held?.entry?.version === entry?.version && held?.entry?.json === entry?.json
        if (!isSame) this.#slots.delete(key)
        // The store must see each read of a key whose life depends on reads.
        if (isWanted() && (reads ?? idle) === undefined) {
          this.#slots.add({
            key,
            entry,
            witness,
            reads: withRead(isSame ? held?.reads : undefined, read),
            usableUntil: askedAt + Math.min(this.settings.ttl, expiresIn - 1),
            bytes: utf8Length(key) + utf8Length(entry?.json ?? ''),
          })
        }
        return entry
      })
      for (const { witness } of asked) if (witness.starting) await witness.starting
      return entries
    } finally {
      for (const { key, isWanted } of asked) if (isWanted()) this.#tickets.delete(key)
    }
  }

  async #ask(keys: readonly string[], deadline: number, asUse: boolean): Promise<CacheInfo[]> {
    const run = (name: 'info' | 'getMany', args: object): Awaitable<unknown> =>
      this.inner.run(callOf(name, { ...args, $cache: true }, deadline))
    const infos =
      keys.length === 1
        ? [(await run('info', { key: keys[0], peek: !asUse })) as CacheInfo]
        : ((await run('getMany', { keys })) as { entries: CacheInfo[] }).entries
    if (infos.some((info) => 'error' in info)) throw corrupt(keys[0], 'the service says so')
    if (infos.every(isComplete)) return infos
    throw new RegistryError('unsupported', 'The service cannot serve a cache. Upgrade it.')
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

/** Whatever ignores `$cache` would have its keys read as missing, or held past their expiry. */
function isComplete({ version, expiresAt, expiresIn }: CacheInfo): boolean {
  return version !== undefined && (expiresAt === undefined || expiresIn !== undefined)
}
