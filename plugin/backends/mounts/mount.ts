import { type Awaitable, then } from '../../base/awaitable'
import { compareKeys, prefixOf } from '../../base/keys'
import { expiryOf } from '../../engine/entries'
import { storedMetaOf } from '../../engine/notes'
import type { Entry, EntryPage } from '../../engine/replies'
import { type Clock, clockOf, OWN_CLOCK } from '../../stores/clock'
import { hasExpired, type StoreEntry, type StoreScan } from '../../stores/store'
import { type Call, entriesIn } from '../../commands/command'
import type { Backend } from '../backend'
import { callOf } from '../../commands/table'

/** Each store has its own clock, so a mount's scan gives an expired entry the time 0. */
export const JUDGED: Clock = { ...OWN_CLOCK, now: () => 0 }

/**
 * One store of several. It holds all below its key, whose own value stays with the store above.
 * The namespace applies inside each store, so that two namespaces never meet in a mounted one.
 */
export class Mount {
  readonly prefix: string
  readonly #innerPrefix: string

  constructor(
    /** The full key, with the namespace. */
    readonly key: string,
    readonly namespace: string,
    readonly backend: Backend,
  ) {
    this.prefix = prefixOf(key)
    this.#innerPrefix = prefixOf(namespace)
  }

  /** For a key above this mount, the top of its store. */
  toInner(key: string): string {
    return key.startsWith(this.prefix)
      ? this.#innerPrefix + key.slice(this.prefix.length)
      : this.namespace
  }

  /** Nothing for the namespace's own key, which is outside it. */
  toOuter(key: string): string | undefined {
    return key.startsWith(this.#innerPrefix)
      ? this.prefix + key.slice(this.#innerPrefix.length)
      : undefined
  }

  innerCall(call: Call): Call {
    return { ...call, args: call.command.keys.move(call.args, (key) => this.toInner(key)) }
  }

  run(call: Call): Awaitable<unknown> {
    const result = this.backend.run(this.innerCall(call))
    if (call.command.values.read !== 'entries') return result
    return then(result, (reply) => {
      for (const entry of entriesIn(reply, call.command))
        entry.key = this.toOuter(entry.key) ?? entry.key
      return reply
    })
  }

  /** `from` lies in this mount. A `to` beyond it is left out. */
  scan(scan: StoreScan & { from: string }, deadline: number): Awaitable<StoreEntry[]> {
    const inner = {
      ...scan,
      key: this.toInner(scan.key),
      from: this.toInner(scan.from),
      to: scan.to?.startsWith(this.prefix) ? this.toInner(scan.to) : undefined,
    }
    // Seen from above the mount, all of it lies under one child, and the hint would misplace it.
    if (!prefixOf(scan.key).startsWith(this.prefix)) inner.shallow = false
    const found = this.backend.store?.scan(inner, deadline) ?? this.#scanService(inner, deadline)
    return then(found, (entries) => {
      // A service gives nothing that has expired.
      const { store } = this.backend
      const now = store ? clockOf(store).now() : 0
      return entries.map((entry) => ({
        ...entry,
        key: this.toOuter(entry.key) as string,
        expiresAt: hasExpired(entry, now) ? JUDGED.now() : expiryOf(entry, store ?? {}),
        lease: undefined,
      }))
    })
  }

  /** A service takes keys as bounds, and no places between keys. */
  async #scanService(
    { key, from, to, reverse, limit }: StoreScan & { from: string },
    deadline: number,
  ): Promise<StoreEntry[]> {
    const args = {
      key,
      from,
      to: to?.replace(/(^|\/)$/, '$1 '),
      reverse,
      limit: limit && limit + 1,
    }
    const page = (await this.backend.run(callOf('entries', args, deadline))) as EntryPage
    return page.entries.filter((entry) => compareKeys(entry.key, from) >= 0).map(toStoreEntry)
  }
}

function toStoreEntry(entry: Entry): StoreEntry {
  const { key, value, version, expiresAt, error } = entry
  if (error) return { key, version, expiresAt, json: '', damage: 'the service cannot decode it' }
  return {
    key,
    version,
    expiresAt,
    json: JSON.stringify(value),
    meta: JSON.stringify(storedMetaOf(entry)),
  }
}
