import { createInbox, type Msg, type MsgHdrs, type NatsConnection, type Subscription } from 'nats'
import { backgroundTimer } from '../../../base/time'
import { flushed } from '../../../backends/nats/flush'
import {
  fieldsOf,
  headerOf,
  isNoResponders,
  maxBody,
  REPLY,
  REPLY_HEADERS,
  streamOfReceipt,
} from '../../../backends/nats/wire'
import type { Message } from '../types'
import { ROOT } from './subjects'

export type Echo = 'answered' | 'nobody' | 'forbidden' | 'silence'

const PATIENCE_MS = 250

interface Question {
  subject: string
  echo: Promise<Echo>
  settle(echo: Echo): void
}

/** The board's side of one connection. Nothing here fails: a forbidden subject is left alone. */
export class BoardLink {
  readonly #inbox: string
  readonly #questions = new Map<string, Question>()
  readonly #forbidden = new Set<string>()
  #isDeaf = false
  #serial = 0

  /** `hear` gets every answer, however late. */
  constructor(
    private readonly connection: NatsConnection,
    inboxPrefix: string | undefined,
    hear: (answer: Message) => void,
  ) {
    this.#inbox = createInbox(inboxPrefix)
    const receive = (message: Msg): void => {
      if (streamOfReceipt(message) !== undefined) return
      const body = fieldsOf(message)
      hear(body)
      if (body.more !== true)
        this.#questions
          .get(message.subject)
          ?.settle(isNoResponders(message) ? 'nobody' : 'answered')
    }
    connection.subscribe(`${this.#inbox}.*`, {
      callback: (error, message) => error ?? receive(message),
    })
  }

  get isClosed(): boolean {
    return this.connection.isClosed()
  }

  allows(subject: string): boolean {
    return !this.#forbidden.has(subject)
  }

  /** Gives whether a question was waiting on it. */
  forbid(subject: string): boolean {
    const isInbox = subject === `${this.#inbox}.*`
    this.#isDeaf ||= isInbox
    const asked = [...this.#questions.values()].filter(
      (each) => isInbox || each.subject === subject,
    )
    if (asked.length > 0 || subject.startsWith(`${ROOT}.pins.`)) this.#forbidden.add(subject)
    for (const question of asked) question.settle('forbidden')
    return isInbox || asked.length > 0
  }

  on(subject: string, hear: (body: Message, reply?: string) => void, queue?: string): Subscription {
    // NATS checks no reply subject, so a caller could have an action's reply sent here.
    const receive = (message: Msg): void =>
      headerOf(message, REPLY) ? undefined : hear(fieldsOf(message), message.reply)
    return this.connection.subscribe(subject, {
      queue,
      callback: (error, message) => error ?? receive(message),
    })
  }

  /** Sends `{ [field]: items }`, in as many messages as that takes. Answers are heard, not awaited. */
  tell(subject: string, field: string, items: object[]): void {
    for (const body of this.#bodies(field, items))
      this.#publish(subject, body, { reply: `${this.#inbox}.told` })
  }

  answer(reply: string | undefined, items: object[]): void {
    if (!reply) return
    for (const body of this.#bodies('pins', items))
      this.#publish(reply, body, { headers: REPLY_HEADERS })
  }

  /** Questions on one subject share an answer while one is awaited. */
  ask(subject: string, body = '', headers?: MsgHdrs): Promise<Echo> {
    if (this.#isDeaf || this.#forbidden.has(subject)) return Promise.resolve('forbidden')
    for (const question of this.#questions.values())
      if (question.subject === subject) return question.echo
    const reply = `${this.#inbox}.${++this.#serial}`
    let settle: (echo: Echo) => void = () => undefined
    const echo = new Promise<Echo>((resolve) => {
      // A stalled event loop runs timers before it reads its sockets.
      const timer = backgroundTimer(
        () => void this.flush().then(() => settle('silence')),
        PATIENCE_MS,
      )
      settle = (heard) => {
        clearTimeout(timer)
        this.#questions.delete(reply)
        resolve(heard)
      }
    })
    this.#questions.set(reply, { subject, echo, settle })
    this.#publish(subject, body, { reply, headers })
    return echo
  }

  /** Resolves when the server has all that was sent, or the connection has ended. */
  flush(): Promise<void> {
    return flushed(this.connection)
  }

  #publish(subject: string, body: string, options: { reply?: string; headers?: MsgHdrs }): void {
    if (!this.isClosed && !this.#forbidden.has(subject))
      this.connection.publish(subject, body, options)
  }

  #bodies(field: string, items: object[]): string[] {
    const room = maxBody(this.connection) - 32
    const lots: string[][] = [[]]
    let used = 0
    for (const json of items.map((item) => JSON.stringify(item))) {
      const bytes = Buffer.byteLength(json) + 1
      if (bytes > room) continue
      if (used + bytes > room) {
        lots.push([])
        used = 0
      }
      used += bytes
      lots[lots.length - 1].push(json)
    }
    const more = (index: number): string => (index < lots.length - 1 ? ',"more":true' : '')
    return lots.map((lot, index) => `{"${field}":[${lot.join(',')}]${more(index)}}`)
  }
}
