import type { Pin } from '../doors/seneca/pins'
import type { Message } from '../doors/seneca/types'
import { placeOf } from './places'
import type { Announcement } from './types'

/** A listener that this instance has announced. */
export class OwnListener {
  readonly id: string
  readonly weight: number
  /** Sick or drained. */
  isResting = false

  constructor(
    /** `<service>/<id>` */
    readonly key: string,
    readonly announcement: Announcement,
    readonly pins: Pin[],
  ) {
    this.id = key.split('/')[1]
    this.weight = announcement.weight ?? 1
  }

  /** Whether another caller could send it a message that asks for these tags. */
  takes(tags: readonly string[] = []): boolean {
    return !this.isResting && tags.every((tag) => this.announcement.tags?.includes(tag))
  }
}

/** The listeners of this instance that have a pin for one message. */
export interface OwnMatch {
  /** The most specific of those pins. */
  pin: Pin
  listeners: OwnListener[]
}

/** This instance as a provider. It calls its own actions, and never its own listeners. */
export class OwnListeners {
  /** Below `services`. */
  readonly keys = new Set<string>()
  readonly places = new Set<string>()
  readonly #consumers: OwnListener[] = []
  readonly #observers: OwnListener[] = []

  add(listener: OwnListener): void {
    const { key, announcement } = listener
    const place = placeOf(announcement)
    this.keys.add(key)
    if (place) this.places.add(place)
    ;(announcement.model ? this.#observers : this.#consumers).push(listener)
  }

  get observes(): boolean {
    return this.#observers.length > 0
  }

  /** The keys of those that one message could reach together with a new listener. */
  keysBeside({ model }: Announcement): string[] {
    return model ? [...this.keys] : this.#observers.map(({ key }) => key)
  }

  /** Whether no caller could tell one of these from that provider: they share its address, and have its tags. */
  hasTwinOf(other: Announcement): boolean {
    return (other.model ? this.#observers : this.#consumers).some(
      ({ announcement: own }) =>
        own.type === other.type &&
        placeOf(own) === placeOf(other) &&
        (other.type === 'nats' || (other.tags ?? []).every((tag) => own.tags?.includes(tag))),
    )
  }

  observersOf(message: Message): OwnMatch | undefined {
    return match(this.#observers, message)
  }

  /** Only those with the most specific pin. */
  consumersOf(message: Message): OwnMatch | undefined {
    const found = match(this.#consumers, message)
    const isBest = (pin: Pin): boolean => pin.rank === found?.pin.rank && pin.matches(message)
    return found && { ...found, listeners: found.listeners.filter(({ pins }) => pins.some(isBest)) }
  }
}

function match(all: OwnListener[], message: Message): OwnMatch | undefined {
  let found: OwnMatch | undefined
  for (const listener of all) {
    for (const pin of listener.pins) {
      if (!pin.matches(message)) continue
      found ??= { pin, listeners: [] }
      if (pin.rank > found.pin.rank) found.pin = pin
      if (found.listeners.at(-1) !== listener) found.listeners.push(listener)
    }
  }
  return found
}
