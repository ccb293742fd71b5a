import { type Awaitable, then } from '../../base/awaitable'
import { compareKeys, prefixOf } from '../../base/keys'
import type { Entry, EntryPage } from '../../engine/replies'
import type { StoreEntry, StoreScan } from '../../stores/store'
import type { Backend, Call } from '../backend'
import { callOf } from '../../commands/table'

type Keyed = { key: string }

/** The lists in a command's arguments whose items have a `key`. */
const KEYED_LISTS = ['entries', 'checks', 'ops'] as const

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
    const args = {
      ...(call.args as Partial<
        Keyed & { keys: string[] } & Record<(typeof KEYED_LISTS)[number], Keyed[]>
      >),
    }
    if (args.key !== undefined) args.key = this.toInner(args.key)
    if (args.keys) args.keys = args.keys.map((key) => this.toInner(key))
    for (const list of KEYED_LISTS)
      args[list] &&= args[list].map((item) => ({ ...item, key: this.toInner(item.key) }))
    return { ...call, args }
  }

  run(call: Call): Awaitable<unknown> {
    return then(this.backend.run(this.innerCall(call)), (reply) => {
      for (const entry of (reply as { entries?: Keyed[] } | undefined)?.entries ?? []) {
        entry.key = this.toOuter(entry.key) ?? entry.key
      }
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
    return then(found, (entries) =>
      entries.map((entry) => ({ ...entry, key: this.toOuter(entry.key) as string })),
    )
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

function toStoreEntry({ key, value, version, expiresAt, meta, error }: Entry): StoreEntry {
  if (error) return { key, version, expiresAt, json: '', damage: 'the service cannot decode it' }
  return {
    key,
    version,
    expiresAt,
    json: JSON.stringify(value),
    meta: meta && JSON.stringify(meta),
  }
}
