import { type Awaitable, then } from '../../../base/awaitable'
import { invalidArgument, quote, unanswered } from '../../../base/errors'
import { steadyNow } from '../../../base/time'
import { missOf } from '../../../backends/nats/answers'
import { Caller } from '../../../backends/nats/caller'
import type { NatsSettings } from '../../../backends/nats/options'
import type { Envelope } from '../../../commands/command'
import { errorInfo, Outcome } from '../../nats/replies'
import { dataOf, unwrap } from '../actions'
import { misdirected, standingFor } from '../addressee'
import { checkEntities, followsFromSubject, isCovered, allowForwarding } from '../admission'
import { admitted } from '../listeners'
import type { Message, Seneca } from '../types'
import type { Board } from './board'
import { reviveMessage } from './entities'
import { wireError } from './errors'
import type { Listening } from './listening'
import {
  bodyOf,
  changedCustom,
  checkMeta,
  GRACE_MS,
  LONGEST_TIMEOUT,
  steer,
  type WireMeta,
} from './meta'
import type { Posting } from './posting'
import { coversSubject, ROOT, type Subjects } from './subjects'

interface Arrival {
  subject: string
  message: Message
  meta: WireMeta | undefined
}

const SILENCE = new Outcome()

/** Decides who takes a message that has come to a listener: its own action, or another listener. */
export class Reception {
  /** Its connection is made for the first message that is handed over. */
  #caller: Caller | undefined
  readonly #bySubject: Map<string, Posting>

  constructor(
    private readonly seneca: Seneca,
    private readonly settings: NatsSettings,
    private readonly subjects: Subjects,
    private readonly listening: Listening,
    private readonly board: Board,
  ) {
    this.#bySubject = new Map(listening.postings.map((each) => [`${ROOT}.${each.name}`, each]))
  }

  receive(subject: string, args: Message, given: unknown): Awaitable<Outcome> {
    const arrival = { subject, message: dataOf(args), meta: checkMeta(given) }
    const meant = this.listening.model === 'consume' ? arrival.meta?.meant : undefined
    if (meant === undefined) return this.#receive(arrival)
    return then(standingFor(this.seneca, meant), (standing) =>
      standing ? this.#receive(arrival) : declined(misdirected(meant), arrival.meta),
    )
  }

  async close(): Promise<void> {
    await this.#caller?.close()
  }

  #receive(arrival: Arrival): Awaitable<Outcome> {
    const { subject } = arrival
    const posting = subject.startsWith(ROOT) && this.#bySubject.get(subject.split('.', 3).join('.'))
    if (posting) return this.#onPinSubject(arrival, posting)
    this.subjects.stamp(arrival.message, subject)
    return this.#onCommandSubject(arrival)
  }

  /** NATS knows only the role and the cmd, so another listener's pin may fit the rest better. */
  #onCommandSubject(arrival: Arrival): Awaitable<Outcome> {
    const { message } = arrival
    const isRegistry = message.role === 'registry'
    // Or whoever may read could forge a `role:registry,info:change` for this instance's subscribers.
    if (isRegistry) delete message.info
    const own = this.listening.matching(message).filter(({ isOpen }) => isOpen)
    if (this.#hasHadIt(arrival.meta)) return SILENCE
    if (isRegistry || this.listening.model === 'observe') return this.#take(arrival, own)
    const rank = own[0]?.rank ?? -1
    const better = this.board
      .matching(message)
      .filter((each) => each.rank > rank && each.isOpen && each.model === 'consume')
    return better.length > 0 ? this.#handOver(arrival, better, own) : this.#take(arrival, own)
  }

  #onPinSubject(arrival: Arrival, posting: Posting): Awaitable<Outcome> {
    const { subject, message, meta } = arrival
    const shared = posting.subjectFor(message)
    const isAddressed = subject !== shared && subject === `${shared}.${this.listening.id}`
    const fits = posting.pin.matches(message) && (isAddressed || subject === shared)
    if (!fits || message.role === 'registry') {
      throw invalidArgument(
        `The message does not belong on ${quote(subject)}. Send it whole, with the fields of the pin.`,
      )
    }
    const isRepeat = meta?.copies && !this.#isFirstCopy(message, posting, meta.copies)
    if (isRepeat || (!isAddressed && this.#hasHadIt(meta)))
      return declined(unanswered('This observer has another copy of the message', false), meta)
    const action = this.#actionFor(message, [posting], meta?.handedOver === true)
    if (action) return this.#act(arrival, posting)
    const refusal = declined(noAction(subject), meta)
    if (posting.model === 'consume' || isAddressed) return refusal
    return this.board.isHeld([posting]).then((isHeld) => (isHeld ? SILENCE : refusal))
  }

  #hasHadIt(meta: WireMeta | undefined): boolean {
    const { model, isAnnounced } = this.listening
    if (model !== 'observe') return false
    return meta?.skip === 'observers' || (meta?.skip === 'announced' && isAnnounced)
  }

  /** An observer with several pins that match may be sent a copy for each. */
  #isFirstCopy(message: Message, posting: Posting, copies: string[]): boolean {
    const subject = this.subjects.of(message)
    const own = this.listening.matching(message)
    const hasOriginal =
      subject && copies.includes(subject) && coversSubject(this.listening.subjects, subject)
    if (
      hasOriginal &&
      this.#actionFor(
        message,
        own.filter(({ isOpen }) => isOpen),
        true,
      )
    )
      return false
    const sent = own.filter(({ name }) => copies.includes(name))
    return (this.#actionFor(message, sent, false) ?? posting) === posting
  }

  /** The pin under which an action here may take the message. */
  #actionFor(message: Message, own: Posting[], cameByCommand: boolean): Posting | undefined {
    const action = own.length > 0 && this.listening.reachable(message)
    if (!action || (cameByCommand && !followsFromSubject(action))) return undefined
    return own.find(
      ({ pin, isImplied }) => isImplied || isCovered(this.seneca, action, pin, message),
    )
  }

  #take(arrival: Arrival, own: Posting[]): Awaitable<Outcome> {
    const { subject, message } = arrival
    const posting = this.#actionFor(message, own, true)
    if (posting) return this.#act(arrival, posting)
    if (own.length > 0 || message.role === 'registry')
      return this.#decline(arrival, noAction(subject))
    const cause = `No listener on ${quote(subject)} has a pin that matches this message; start one`
    return this.#decline(arrival, unanswered(cause, false))
  }

  /** The first reply wins, so a refusal is given only where nobody else will answer. */
  async #decline({ subject, message, meta }: Arrival, error: unknown): Promise<Outcome> {
    const { board } = this
    const observes = this.listening.model === 'observe'
    const others = board
      .matching(message)
      .filter((each) => (observes ? each.isOpen : each.model === 'observe' && each.isOn(subject)))
    if (await board.isHeld(others)) return SILENCE
    return observes && (await board.askForStranger(subject)) !== false
      ? SILENCE
      : declined(error, meta)
  }

  async #handOver(arrival: Arrival, better: Posting[], own: Posting[]): Promise<Outcome> {
    const { message, meta } = arrival
    const caller = (this.#caller ??= new Caller(this.settings))
    const timeout = meta?.timeout ?? Math.min(this.seneca.options().timeout, LONGEST_TIMEOUT)
    const [body, deadline] = [bodyOf(message), steadyNow() + timeout + GRACE_MS]
    const envelope: Envelope = {
      timeout,
      meta: JSON.stringify({ ...meta, handedOver: true }),
      isAlone: true,
    }
    const custom = (): unknown => meta && envelope.answered?.custom
    for (const posting of better) {
      const [subject, sentAt] = [posting.subjectFor(message), performance.now()]
      try {
        const reply = await caller.call(subject, body, true, deadline, false, envelope)
        return new Outcome({ reply, custom: custom() })
      } catch (error) {
        const miss = missOf(error)
        if (miss === 'declined') return this.#decline(arrival, error)
        // Only a pin that nobody has lets the message go on: it has not been delivered.
        if (miss === 'nobody') this.board.forget(posting, sentAt)
        else return new Outcome({ error: wireError(error, meta), custom: custom() })
      }
    }
    return this.#take(arrival, own)
  }

  #act({ subject, message, meta }: Arrival, posting: Posting): Promise<Outcome> {
    const { seneca } = this
    const began = performance.now()
    reviveMessage(seneca, message)
    checkEntities(message)
    if (this.listening.forwards) {
      const cameByCommand = !subject.startsWith(`${ROOT}.`) || meta?.handedOver === true
      const mayReach = (pattern: Message): boolean =>
        (!cameByCommand || followsFromSubject(pattern)) &&
        isCovered(seneca, pattern, posting.pin, message)
      allowForwarding(seneca, message, mayReach, subject.endsWith(this.listening.id))
    }
    const sentCustom = meta?.custom && JSON.stringify(meta.custom)
    const given = steer(seneca, message, meta)
    return new Promise((resolve) => {
      seneca.act(admitted(message), (wrapped, reply) => {
        const error = wrapped ? unwrap(wrapped) : undefined
        this.listening.endpoints.get(posting)?.count(began, error)
        const custom = meta && changedCustom(sentCustom, given)
        const answer = error
          ? { error: wireError(error, meta), custom }
          : { reply: reply ?? undefined, custom }
        resolve(new Outcome(answer))
      })
    })
  }
}

function noAction(subject: string): Error {
  return invalidArgument(
    `No action here answers this message on ${quote(subject)}. Check the command's name, and ` +
      'that the pin covers the action.',
  )
}

function declined(error: unknown, meta: WireMeta | undefined): Outcome {
  return new Outcome({ error: { ...errorInfo(error), ...(meta && { declined: true }) } })
}
