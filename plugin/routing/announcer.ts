import { Naps, sleep } from '../base/time'
import { randomId } from '../coordination/arguments'
import type { Registration } from '../coordination/services'
import type { Registry } from '../client/registry'
import { logError } from '../doors/seneca/actions'
import { isWildcard, Pins } from '../doors/seneca/pins'
import { announcementOf, type Listening } from './announcement'
import { persist } from './persist'
import { transportOptions } from './transport-client'
import type { Announcement, Host, Meta } from './types'

export interface AnnouncerOptions {
  service?: string
  host?: string
  ttl: number
  drain: number
}

/** A caller that never heard of discovery must not hold up a stop for long. */
const LONGEST_DRAIN_FACTOR = 5

/** Announces this instance's listeners, and takes them out of service before they close. */
export class Announcer {
  /** The keys below `services` that are this instance's own. */
  readonly ownKeys = new Set<string>()
  readonly #listeners: Listening[] = []
  readonly #arrivals = new WeakSet<Meta>()
  readonly #registrations: Promise<Registration | undefined>[] = []
  readonly #naps = new Naps()
  #lastMessageAt = 0
  #leaving: Promise<void> | undefined

  constructor(
    private readonly root: Host,
    private readonly registry: Registry,
    private readonly options: AnnouncerOptions,
  ) {
    root.inward(({ ctx: { origmsg }, data }) => {
      // Seneca's older transports mark a message one way, and its newer one the other. An action
      // that passes a message on keeps that mark, but not the sender's id.
      if (!(origmsg.transport$ ?? origmsg.remote$) || !origmsg.id$) return
      this.#arrivals.add(data.meta)
      // NATS sends a listener its share until it unsubscribes, so there is no silence to wait for.
      if (this.#leaving && !origmsg.closing$) this.#lastMessageAt = performance.now()
    })
  }

  /** `offer` hears of the key and the announcement. */
  async announce(
    listening: Listening,
    offer: (key: string, announcement: Announcement) => Promise<void>,
  ): Promise<void> {
    const { root, registry, options } = this
    const natsUrl = transportOptions(root, 'nats').url
    const announcement = announcementOf(listening, { host: options.host, natsUrl })
    if (!announcement || this.#leaving) return
    const pins = new Pins(root, { pins: announcement.pins })
    const [service, id] = [options.service ?? this.#nameOf(pins), randomId()]
    this.ownKeys.add(`${service}/${id}`)
    this.#listeners.push(listening)

    const onError = (error: unknown): void => logError(root, error)
    const slot = this.#registrations.length
    const register = async (value: Announcement): Promise<void> => {
      const registering = registry.register(service, value, { id, ttl: options.ttl, onError })
      this.#registrations[slot] = registering.catch(() => undefined)
      await registering
    }
    await Promise.all([
      offer(`${service}/${id}`, announcement),
      persist(() => register(announcement), this.#naps, onError),
    ])
  }

  /** Whether another instance could have sent this message here because of an announcement. */
  attracted(meta: Meta): boolean {
    return this.#listeners.length > 0 && this.#arrivals.has(meta)
  }

  /** Leaves the registry, and goes on answering until callers have had time to hear of that. */
  leave(): Promise<void> {
    return (this.#leaving ??= this.#leave())
  }

  async #leave(): Promise<void> {
    this.#naps.end()
    if (this.#listeners.length === 0) return
    await Promise.all(this.#registrations.map(async (each) => (await each)?.stop()))
    await this.#awaitSilence()
    await Promise.all(this.#listeners.map(async ({ result }) => result.drain?.()))
  }

  async #awaitSilence(): Promise<void> {
    const { drain } = this.options
    const leftAt = performance.now()
    for (;;) {
      const silentAt = Math.max(leftAt, this.#lastMessageAt) + drain
      const left = Math.min(silentAt, leftAt + LONGEST_DRAIN_FACTOR * drain) - performance.now()
      if (left <= 0) return
      await sleep(left)
    }
  }

  #nameOf({ each: [{ fields }] }: Pins): string {
    const names = [this.root.tag === '-' ? undefined : this.root.tag, fields.role]
    const name = names.find((each) => typeof each === 'string' && each !== '' && !isWildcard(each))
    return name?.replaceAll('/', '-') ?? 'seneca'
  }
}
