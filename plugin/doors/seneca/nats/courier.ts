import { codeOf, unanswered } from '../../../base/errors'
import { steadyNow } from '../../../base/time'
import { missed, missOf } from '../../../backends/nats/answers'
import type { Caller } from '../../../backends/nats/caller'
import type { Envelope } from '../../../commands/command'
import type { Message } from '../types'
import type { Board } from './board'
import { toJson, type WireMeta } from './meta'
import type { Posting } from './posting'
import type { Subjects } from './subjects'

/** What a listener answered. */
export interface Delivery {
  reply?: unknown
  error?: unknown
  custom?: unknown
}

interface Parcel {
  message: Message
  meta: WireMeta & { timeout: number }
  deadline: number
}

/** Takes a message to one listener with the most specific pin, and to every observer. */
export class Courier {
  /** `guesses` are the client's own pins. They stand in where the board is forbidden or empty. */
  constructor(
    private readonly caller: Caller,
    private readonly subjects: Subjects,
    private readonly board: Board,
    private readonly guesses: Posting[],
  ) {}

  async deliver(message: Message, meta: Parcel['meta']): Promise<Delivery> {
    const parcel = { message, meta, deadline: steadyNow() + meta.timeout }
    const { link } = this.caller.requester
    // The board is read as part of connecting.
    if (!link.connection) await link.readyBy(parcel.deadline)
    const subject = this.subjects.of(message)
    const known = this.board.matching(message)
    const postings = known.length > 0 ? known : this.#guess(message, subject)
    const consumers = postings.filter(({ model }) => model === 'consume')
    const observers = postings.filter(({ model }) => model === 'observe')
    if (!subject) return this.#byPins(parcel, consumers, observers)
    if (consumers[0]?.isOpen !== false)
      return this.#byCommand(parcel, subject, consumers, observers)

    const delivery = await this.#byPins(parcel, consumers, observers)
    // A listener of version 1.0 has no pin on the board.
    return isVacant(delivery) ? this.#byCommand(parcel, subject, [], []) : delivery
  }

  #guess(message: Message, subject: string | undefined): Posting[] {
    return this.guesses.filter(({ pin, isOpen }) => !(subject && isOpen) && pin.matches(message))
  }

  /** On `<role>.<cmd>`, where the listeners sort it out among themselves. */
  #byCommand(
    parcel: Parcel,
    subject: string,
    consumers: Posting[],
    observers: Posting[],
  ): Promise<Delivery> {
    const { role, cmd, ...args } = parcel.message
    // The subject has no types, so a number goes in the body too.
    if (typeof role !== 'string') args.role = role
    if (typeof cmd !== 'string') args.cmd = cmd
    const isElsewhere = ({ isDirect }: Posting): boolean => !isDirect
    let original = this.#send(parcel, subject, toJson(args))
    if (consumers.some(isElsewhere)) {
      original = original.then((delivery) =>
        isVacant(delivery)
          ? this.#toOne(parcel, consumers.filter(isElsewhere), delivery)
          : delivery,
      )
    }
    if (!observers.some(isElsewhere)) return original
    return firstReply([original, ...this.#toAll(parcel, observers.filter(isElsewhere), subject)])
  }

  #byPins(parcel: Parcel, consumers: Posting[], observers: Posting[]): Promise<Delivery> {
    const original = this.#toOne(parcel, consumers)
    if (observers.length === 0) return original
    return firstReply([original, ...this.#toAll(parcel, observers)])
  }

  /** Goes on to a less specific pin only when NATS says that nobody got the message. */
  async #toOne(parcel: Parcel, consumers: Posting[], before?: Delivery): Promise<Delivery> {
    let delivery = before
    for (const posting of consumers) {
      delivery = await this.#toPin(parcel, posting)
      if (missOf(delivery.error) !== 'nobody') break
    }
    return delivery ?? nobodyListens()
  }

  #toAll(parcel: Parcel, observers: Posting[], subject?: string): Promise<Delivery>[] {
    const copies = observers.map(({ name }) => name).concat(subject ?? [])
    const copy = { ...parcel, meta: { ...parcel.meta, copies } }
    return observers.map((posting) => this.#toPin(copy, posting))
  }

  async #toPin(parcel: Parcel, posting: Posting): Promise<Delivery> {
    const { message } = parcel
    const sentAt = performance.now()
    const delivery = await this.#send(parcel, posting.subjectFor(message), toJson(message))
    if (missOf(delivery.error) === 'nobody') this.board.forget(posting, sentAt)
    return delivery
  }

  #send({ meta, deadline }: Parcel, subject: string, body: string): Promise<Delivery> {
    const envelope: Envelope = { timeout: meta.timeout, meta: JSON.stringify(meta) }
    return this.caller.call(subject, body, true, deadline, false, envelope).then(
      (reply) => ({ reply, custom: envelope.answered?.custom }),
      (error: unknown) => ({ error, custom: envelope.answered?.custom }),
    )
  }
}

function nobodyListens(): Delivery {
  const cause = 'No service listens with a pin that matches this message; start one'
  return { error: missed('nobody', unanswered(cause, false)) }
}

/** Whether no listener had a pin for the message. */
function isVacant({ error }: Delivery): boolean {
  return missOf(error) !== undefined && codeOf(error) === 'unavailable'
}

/** If no listener took the message, gives the most telling refusal. */
function firstReply(deliveries: Promise<Delivery>[]): Promise<Delivery> {
  return new Promise((resolve, reject) => {
    for (const each of deliveries)
      each.then((delivery) => missOf(delivery.error) ?? resolve(delivery), reject)
    void Promise.allSettled(deliveries).then((all) => {
      const misses = all.flatMap((each) => (each.status === 'fulfilled' ? each.value : []))
      resolve(misses.find((miss) => !isVacant(miss)) ?? misses[0])
    })
  })
}
