import { ignore } from '../base/awaitable'
import { byDeadline, Naps, sleep, steadyNow } from '../base/time'
import { randomId } from '../coordination/arguments'
import type { Checkup } from '../coordination/checkup'
import type { Context } from '../coordination/context'
import { keyOf } from '../coordination/instances'
import { register, type Registration } from '../coordination/registration'
import { hasArrived, logError } from '../doors/seneca/actions'
import type { Addressees, Vouched } from '../doors/seneca/addressee'
import { revealed } from '../doors/seneca/credentials'
import { isWildcard, Pins } from '../doors/seneca/pins'
import { announcementOf, type Listening, parseAnnouncement } from './announcement'
import { transportOptions } from './channels/transport-client'
import { Intake } from './intake'
import { OwnListener, OwnListeners } from './own-listeners'
import { persist } from './persist'
import type { Announcement, Host, Meta } from './types'

export interface AnnouncerOptions {
  service?: string
  host?: string
  zone?: string
  catalog?: boolean
  checkup?: Checkup
  ttl: number
  drain: number
  /** Hears when a leaving instance stops taking messages. */
  onShut: () => void
}

/** A caller that never heard of discovery must not hold up a stop for long. One more ends the connections. */
const MOST_DRAINS = 4
/** After this, the caller had better try another provider. */
const LOOK_UP_MS = 1000

/** Announces this instance's listeners, and takes them out of service before they close. */
export class Announcer {
  readonly own = new OwnListeners()
  readonly #listeners: Listening[] = []
  readonly #intakes: Intake[] = []
  readonly #arrivals = new WeakSet<Meta>()
  readonly #registrations: Promise<Registration | undefined>[] = []
  readonly #naps = new Naps()
  #lastMessageAt = 0
  #leaving: Promise<void> | undefined

  constructor(
    private readonly root: Host,
    private readonly context: Context,
    private readonly options: AnnouncerOptions,
  ) {
    root.inward(({ ctx: { origmsg }, data }) => {
      if (!hasArrived(origmsg)) return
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
    const { root, context, options } = this
    const { host, zone, ttl, catalog, checkup } = options
    const { result } = listening
    const config = revealed(listening.config)
    const natsUrl = revealed(transportOptions(root, 'nats')).url
    const announcement = announcementOf({ config, result }, { host, zone, natsUrl })
    if (this.#leaving) return
    if ((config.type === 'web' || config.type === 'tcp') && result.port)
      this.#intakes.push(new Intake(config.type, Number(result.port), result.host))
    if (!announcement) return
    const pins = new Pins(root, { pins: announcement.pins })
    const [service, id] = [options.service ?? this.#nameOf(pins), result.instance ?? randomId()]
    const beside = this.own.keysBeside(announcement)
    if (beside.length > 0) announcement.beside = beside
    const listener = new OwnListener(`${service}/${id}`, announcement, pins.each)
    this.own.add(listener)
    this.#listeners.push(listening)

    const onError = (error: unknown): void => logError(root, error)
    const onHealth = (health: string): void => {
      result.serve?.(health === 'healthy')
      listener.isResting = health !== 'healthy'
    }
    // Callers alone can keep away from the others, which so need no watch of their own.
    const isWatchful = Boolean(result.serve ?? announcement.model)
    result.serve?.(true)
    const slot = this.#registrations.length
    const attempt = async (): Promise<void> => {
      const terms = { id, ttl, catalog, onError }
      const registering = register(context, service, announcement, terms, {
        checkup,
        onHealth,
        isWatchful,
      })
      this.#registrations[slot] = registering.catch(() => undefined)
      await registering
    }
    await Promise.all([offer(listener.key, announcement), persist(attempt, this.#naps, onError)])
  }

  /** Whether a listener handed this message in. */
  hasReceived(meta: Meta): boolean {
    return this.#arrivals.has(meta)
  }

  /** Whether this instance may take a message that was meant for these providers. */
  async vouch(to: Addressees): Promise<Vouched | undefined> {
    const { own } = this
    const provider = to.find((key) => own.keys.has(key))
    if (provider) return { provider, standing: 'self' }
    const [chosen] = to
    const [service, id] = chosen.split('/')
    const read = async (): Promise<unknown> => await this.context.tree.get(keyOf(service, id))
    const late = (): Error => new Error('late')
    const value = await byDeadline(read(), steadyNow() + LOOK_UP_MS, late).catch(ignore)
    const announcement = parseAnnouncement(value)
    return announcement && own.hasTwinOf(announcement)
      ? { provider: chosen, standing: 'twin' }
      : undefined
  }

  /** Leaves the registry, and goes on answering until callers have had time to hear of that. */
  leave(): Promise<void> {
    return (this.#leaving ??= this.#leave())
  }

  async #leave(): Promise<void> {
    this.#naps.end()
    for (const intake of this.#intakes) intake.beginLeaving()
    const isAnnounced = this.#listeners.length > 0
    await Promise.all(this.#registrations.map(async (each) => (await each)?.stop()))
    if (isAnnounced) await this.#awaitSilence()
    this.options.onShut()
    const deadline = performance.now() + (isAnnounced ? this.options.drain : 0)
    await Promise.all([
      ...this.#intakes.map((intake) => intake.shut(deadline)),
      ...this.#listeners.map(async ({ result }) => result.drain?.()),
    ])
  }

  close(): void {
    for (const intake of this.#intakes) intake.close()
  }

  async #awaitSilence(): Promise<void> {
    const { drain } = this.options
    const leftAt = performance.now()
    for (;;) {
      const silentAt = Math.max(leftAt, this.#lastMessageAt) + drain
      const left = Math.min(silentAt, leftAt + MOST_DRAINS * drain) - performance.now()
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
