import { codeOf, unanswered } from '../../../base/errors'
import { steadyNow } from '../../../base/time'
import { missed, missOf } from '../../../backends/nats/answers'
import type { Caller } from '../../../backends/nats/caller'
import type { Envelope } from '../../../commands/command'
import type { Message } from '../types'
import type { Board } from './board'
import { bodyOf, type WireMeta } from './meta'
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

const ASK_AGAIN_MS = 1000
const SUBJECTS_KEPT = 1000

/** Takes a message to one listener with the most specific pin, and to every observer. */
export class Courier {
  readonly #strangers = new Map<string, { isThere: Promise<boolean>; until: number }>()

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
    const observers =
      meta.skip === 'observers' ? [] : postings.filter(({ model }) => model === 'observe')
    if (subject) {
      const areThere = consumers.every(
        (each, i) => each.isOn(subject) || (i > 0 && each.rank === 0),
      )
      if (areThere || (await this.#strangerMayWin(message, subject, consumers[0])))
        return this.#byCommand(parcel, subject, consumers, observers)
    }
    const original = this.#toOne(parcel, consumers).then((delivery) => {
      if (!subject || !isVacant(delivery)) return delivery
      const repeat = { ...parcel, meta: { ...meta, skip: 'observers' as const } }
      return this.#byCommand(observers.length > 0 ? repeat : parcel, subject, [], [])
    })
    if (observers.length === 0) return original
    return firstReply([original, ...this.#toAll(parcel, observers)])
  }

  /** To the one listener with this id, and to the observers that its sender does not know of. */
  async deliverTo(
    message: Message,
    meta: Parcel['meta'],
    posting: Posting,
    id: string,
  ): Promise<Delivery> {
    const parcel = { message, meta, deadline: steadyNow() + meta.timeout }
    const { link } = this.caller.requester
    if (!link.connection) await link.readyBy(parcel.deadline)
    const original = this.#send(
      parcel,
      `${posting.subjectFor(message)}.${id}`,
      bodyOf(message),
      false,
    )
    if (meta.skip === 'observers') return original
    const observers = this.board.matching(message).filter(({ model }) => model === 'observe')
    if (observers.length > 0) void Promise.allSettled(this.#toAll(parcel, observers))
    return original
  }

  /** A listener of version 1.0 has no pin on the board. Its pin may be a role and a cmd. */
  async #strangerMayWin(message: Message, subject: string, best: Posting): Promise<boolean> {
    if (best.rank >= 2 || !this.guesses.some(({ isOpen, pin }) => isOpen && pin.matches(message)))
      return false
    const known = this.#strangers.get(subject)
    if (known && performance.now() < known.until) return known.isThere
    if (this.#strangers.size >= SUBJECTS_KEPT) this.#strangers.clear()
    const isThere = this.board.askForStranger(subject).then(Boolean)
    const until = performance.now() + ASK_AGAIN_MS
    // The last answer serves until the next is there, which may take a while.
    this.#strangers.set(subject, { isThere: known?.isThere ?? isThere, until })
    void isThere.then(() => this.#strangers.set(subject, { isThere, until }))
    return known?.isThere ?? isThere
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
    const isElsewhere = (posting: Posting): boolean => !posting.isOn(subject)
    let original = this.#send(parcel, subject, bodyOf(args))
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
    const delivery = await this.#send(parcel, posting.subjectFor(message), bodyOf(message))
    if (missOf(delivery.error) === 'nobody') this.board.forget(posting, sentAt)
    return delivery
  }

  #send(
    { meta, deadline }: Parcel,
    subject: string,
    body: string,
    isAlone = true,
  ): Promise<Delivery> {
    const envelope: Envelope = { timeout: meta.timeout, meta: JSON.stringify(meta), isAlone }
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
