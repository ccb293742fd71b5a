import { Naps } from '../base/time'
import { isRecord } from '../base/values'
import type { Context } from '../coordination/context'
import { type Mirror, mirror, type MirrorChange } from '../coordination/mirror'
import { SERVICES } from '../coordination/services'
import { parsePin, type Pins } from '../doors/seneca/pins'
import type { Message } from '../doors/seneca/types'
import type { Scope } from '../stores/store'
import { parseAnnouncement } from './announcement'
import { persist } from './persist'
import type { Routes } from './routes'
import { Surveyor } from './surveyor'
import type { Announcement, Host } from './types'

/** Word that a service has these pins, without its providers. */
interface Offer {
  readonly service: string
  readonly pins: Pins[]
}

interface Following {
  mirror?: Mirror
  /** When one of its instances last left. */
  leftAt?: number
  /** Resolves after the first try to read the providers. */
  readonly tried: Promise<void>
  /** The same, but in a second at most. */
  readonly triedOrSlow: Promise<void>
}

/** A call that has a provider waits no longer than this to learn of a better one. */
const SLOW_MS = 1000
/** For this long, a service that lost its instances may be restarting, which is worth no search. */
const RESTART_MS = 5000

/**
 * Feeds the routes. It watches the outline of `services`, and follows a service once a message
 * matches one of its pins. A store or a service that has no outline gives the whole branch instead.
 */
export class Directory {
  readonly #offers = new Map<string, Offer>()
  readonly #followed = new Map<string, Following>()
  readonly #naps = new Naps()
  readonly #surveyor: Surveyor | undefined
  #outline: Mirror | undefined

  constructor(
    private readonly root: Host,
    private readonly context: Context,
    private readonly routes: Routes,
    private readonly ownKeys: ReadonlySet<string>,
    private readonly report: (error: unknown) => void,
  ) {
    this.#surveyor = Surveyor.of(context.tree, this.#naps, {
      outline: () => this.#outline,
      found: (line, value) => this.#takeLine({ type: 'set', key: line, value }),
      estimate: () => this.#fleetSize(),
    })
  }

  /** Whether providers may be missing because the registry cannot be reached. */
  get stale(): boolean {
    const mirrors = [this.#outline, ...[...this.#followed.values()].map((each) => each.mirror)]
    return mirrors.some((each) => each?.stale ?? true)
  }

  start(): Promise<void> {
    const open = async (): Promise<void> => {
      this.#outline = await this.#mirror(SERVICES, 'outline', (change, isStale) => {
        this.#takeLine(change, isStale)
        if (change.type === 'remove') void this.#surveyor?.publish()
      })
      await this.#surveyor?.publish()
    }
    return persist(open, this.#naps, this.report)
  }

  /** Puts one of this instance's listeners in the outline, where that is stored. */
  async offer(key: string, announcement: Announcement): Promise<void> {
    await this.#surveyor?.add(key, announcement)
  }

  /** Undefined if the routes already have all providers of this message. */
  follow(message: Message, hasProvider: () => boolean): Promise<unknown> | undefined {
    const pending = new Set<Following>()
    for (const { service, pins } of this.#offers.values()) {
      const known = this.#followed.get(service)
      if (!known?.mirror && pins.some((pin) => pin.matches(message)))
        pending.add(known ?? this.#followService(service))
    }
    if (pending.size === 0) return undefined
    const wait = hasProvider() ? 'triedOrSlow' : 'tried'
    return Promise.all([...pending].map((each) => each[wait]))
  }

  /** For a message with no provider. Undefined if a search is not worth it, or one was just made. */
  search(message: Message): Promise<void> | undefined {
    if (!this.#surveyor || this.stale) return undefined
    for (const { service, pins } of this.#offers.values()) {
      const { leftAt = -Infinity } = this.#followed.get(service) ?? {}
      const isRecent = performance.now() < leftAt + RESTART_MS
      if (isRecent && pins.some((pin) => pin.matches(message))) return undefined
    }
    return this.#surveyor.search()
  }

  close(): void {
    this.#naps.end()
    this.#outline?.stop()
    for (const each of this.#followed.values()) each.mirror?.stop()
  }

  #takeLine(change: MirrorChange, isStale = false): void {
    const { key, value } = change
    const [service] = key.split('/')
    this.#offers.delete(key)
    if (isRecord(value) && Array.isArray(value.pins) && !('type' in value)) {
      const pins = value.pins.flatMap((pin) => parsePin(this.root, pin) ?? [])
      this.#offers.set(key, { service, pins })
    }
    if (!this.#followed.get(service)?.mirror) this.#takeInstance(change, isStale)
  }

  #takeInstance({ key, value, type, reason }: MirrorChange, isStale: boolean): void {
    if (this.ownKeys.has(key) || key.split('/').length !== 2) return
    // No renewal gets through an outage, so the registry comes back without live providers.
    if (type === 'remove' && (isStale || reason === 'expired')) this.routes.doubt(key)
    else this.routes.set(key, parseAnnouncement(value))
  }

  #followService(service: string): Following {
    const open = async (): Promise<void> => {
      const copy = await this.#mirror(`${SERVICES}/${service}`, 'below', (change, isStale) => {
        if (change.type === 'remove') following.leftAt = performance.now()
        this.#takeInstance({ ...change, key: `${service}/${change.key}` }, isStale)
      })
      following.mirror = copy
      this.#surveyor?.keepSurveying()
    }
    const tried = persist(open, this.#naps, this.report).catch(this.report)
    const triedOrSlow = Promise.race([tried, this.#naps.take(SLOW_MS)])
    const following: Following = { tried, triedOrSlow }
    this.#followed.set(service, following)
    return following
  }

  async #mirror(
    key: string,
    scope: Scope,
    take: (change: MirrorChange, isStale: boolean) => void,
  ): Promise<Mirror> {
    const copy = await mirror(this.context, key, { onError: this.report }, scope)
    if (this.#naps.ended) copy.stop()
    for (const entry of copy.entries()) take({ type: 'set', ...entry }, false)
    copy.subscribe((change) => take(change, copy.stale))
    return copy
  }

  /** As if every service had as many instances as those that are followed. */
  #fleetSize(): number {
    const sizes = [...this.#followed.values()].map((each) => each.mirror?.size ?? 0)
    const services = new Set([...this.#offers.values()].map(({ service }) => service))
    const mean = sizes.reduce((sum, size) => sum + size, 0) / Math.max(1, sizes.length)
    return services.size * Math.max(1, mean)
  }
}
