import { ignore } from '../base/awaitable'
import { RegistryError } from '../base/errors'
import { steadyNow } from '../base/time'
import type { Catalog, CatalogEntry, Listing } from '../stores/catalog'
import { Tree } from '../tree/tree'
import type { Report } from './callbacks'
import type { Context } from './context'
import { Heartbeat } from './heartbeat'
import type { Health } from './instances'

/** As a part of the ttl. */
const BEAT = 0.4

/** The catalog of the store that holds a key. */
export function catalogAt(tree: Tree, key: string): Catalog {
  const catalog = Tree.dispatcherOf(tree).placeOf(key).backend.store?.catalog
  if (catalog) return catalog
  throw new RegistryError('unsupported', 'The option "catalog" needs a consul:// store.')
}

/** Keeps an instance's health true in its store's catalog. */
export class Cataloguer {
  readonly #entry: CatalogEntry
  readonly #heartbeat: Heartbeat
  readonly #timeout: number
  #trouble: string | undefined = 'Starting.'
  #last: Promise<unknown> | undefined

  constructor({ tree, notify }: Context, key: string, listing: Listing, report: Report) {
    this.#entry = catalogAt(tree, key)(listing)
    for (const text of this.#entry.shortfalls) notify(text)
    this.#timeout = Tree.dispatcherOf(tree).timeout
    const beat = (patience: number): Promise<void> => this.#send(Math.min(patience, this.#timeout))
    this.#heartbeat = new Heartbeat(listing.ttl, listing.ttl * BEAT, beat, report)
  }

  async start(): Promise<void> {
    const sentAt = performance.now()
    await this.#send(this.#timeout)
    this.#heartbeat.start(sentAt)
  }

  tell(health: Health, reason: string | undefined): void {
    const trouble = health === 'drained' ? 'Drained.' : reason
    const isNews = trouble !== this.#trouble
    this.#trouble = trouble
    // If it fails, the next beat tells.
    if (isNews && this.#last) this.#send(this.#timeout).catch(ignore)
  }

  /** Never rejects: an entry that is left fails its check, and is then removed. */
  async stop(): Promise<void> {
    await Promise.all([this.#heartbeat.stop(), this.#last])
    await this.#entry.remove(steadyNow() + this.#timeout).catch(ignore)
  }

  /** One at a time, so that an older state never lands last. */
  #send(patience: number): Promise<void> {
    const sending = Promise.resolve(this.#last).then(() =>
      this.#entry.report(this.#trouble, steadyNow() + patience),
    )
    this.#last = sending.catch(ignore)
    return sending
  }
}
