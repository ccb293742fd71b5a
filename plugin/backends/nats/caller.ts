import type { NatsConnection } from 'nats'
import { Batcher, type Job, latestDeadline } from '../../base/batcher'
import { RegistryError, toRegistryError } from '../../base/errors'
import { isRecord } from '../../base/values'
import type { Envelope } from '../../commands/command'
import { type Answer, type BatchAnswer, errorIn, toError } from './answers'
import type { NatsSettings } from './options'
import { type Companion, Requester } from './requester'
import { maxBody, MODE } from './wire'

interface Letter {
  body: string
  envelope: Envelope | undefined
}

type Call = Job<Letter, unknown>

export const BATCH_BYTES = 256 * 1024
const BATCH_CALLS = 1000
const BATCHES_IN_FLIGHT = 1024
/** A role or a cmd may be a user's data, so there is no end to the subjects. */
const SUBJECTS_KEPT = 1000

/** Calls across NATS. The calls of one turn on one subject share a message. */
export class Caller {
  readonly requester: Requester
  // One for each subject, so that subject permissions apply to a batch as to a single call.
  readonly #batchers = new Map<string, Batcher<Letter, unknown>>()

  constructor(settings: NatsSettings, companion?: Companion) {
    this.requester = new Requester(settings, companion)
  }

  /** Gives the reply, or undefined for none. `glued` puts it in one message with the call before. */
  call(
    subject: string,
    body: string,
    writes: boolean,
    deadline: number,
    glued = false,
    envelope?: Envelope,
  ): Promise<unknown> {
    let batcher = this.#batchers.get(subject)
    if (!batcher) {
      if (this.#batchers.size >= SUBJECTS_KEPT) this.#dropIdle()
      const { requester } = this
      batcher = new Batcher({
        get server() {
          return `The service on ${requester.placeOf(subject)}`
        },
        writes,
        lanes: envelope?.isAlone ? Infinity : BATCHES_IN_FLIGHT,
        maxCount: envelope?.isAlone ? 1 : BATCH_CALLS,
        maxBytes: BATCH_BYTES,
        send: (calls) => this.#send(subject, writes, calls),
      })
      this.#batchers.set(subject, batcher)
    }
    const bytes = body.length + (envelope?.meta.length ?? 0)
    return batcher.add({ body, envelope }, { count: 1, bytes, glued }, deadline)
  }

  close(): Promise<void> {
    for (const batcher of this.#batchers.values()) batcher.close()
    return this.requester.link.close()
  }

  #dropIdle(): void {
    for (const [subject, batcher] of this.#batchers) {
      if (!batcher.idle) continue
      batcher.close()
      this.#batchers.delete(subject)
    }
  }

  async #send(subject: string, writes: boolean, batch: Call[]): Promise<void> {
    const { link } = this.requester
    const connection = link.connection ?? (await link.ready())
    const calls = batch.filter((call) => !call.settled)
    if (calls.length === 0) return
    const meta = metaOf(calls)
    if (meta && !fitsHeader(meta, connection)) return this.#sendHalves(subject, writes, calls)
    for (const call of calls) call.sent = true
    const lone = calls.length === 1
    await this.requester.request(connection, {
      subject,
      writes,
      meta,
      body: lone ? calls[0].input.body : `[${calls.map(({ input }) => input.body).join(',')}]`,
      mode: lone ? 'call' : 'batch',
      deadline: latestDeadline(calls),
      onReply(reply, headers) {
        if (headers?.get(MODE) !== 'batch') {
          if (!lone && !errorIn(reply)) throw new Error('the responder does not take batches')
          for (const call of calls) settle(call, plainAnswer(reply))
          return true
        }
        for (const answer of reply as BatchAnswer[]) settle(calls[answer.id], answer)
        return calls.every((call) => call.settled)
      },
    })
  }

  async #sendHalves(subject: string, writes: boolean, calls: Call[]): Promise<void> {
    if (calls.length === 1) {
      const message = 'meta.custom must fit in half of one NATS message. Move data to the message.'
      throw new RegistryError('too_large', message)
    }
    const send = (half: Call[]): Promise<void> =>
      this.#send(subject, writes, half).catch((error) => {
        for (const call of half) call.reject(toRegistryError(error, writes && call.sent))
      })
    const middle = calls.length >> 1
    const first = send(calls.slice(0, middle))
    // Two messages may reach two replicas, so writes to one key must wait for those before them.
    if (calls[middle].load.glued) await first
    await Promise.all([first, send(calls.slice(middle))])
  }
}

function metaOf(calls: Call[]): string | undefined {
  if (calls.length === 1) return calls[0].input.envelope?.meta
  if (!calls.some(({ input }) => input.envelope)) return undefined
  return `[${calls.map(({ input }) => input.envelope?.meta ?? 'null').join(',')}]`
}

/** A header cannot go in parts, and must leave room for a part of the body. */
function fitsHeader(meta: string, connection: NatsConnection): boolean {
  return Buffer.byteLength(meta) <= maxBody(connection) / 2
}

function plainAnswer(reply: unknown): Answer {
  const none = isRecord(reply) && Object.keys(reply).length === 0
  return { reply: none ? undefined : reply, error: errorIn(reply) }
}

/** Where observers answer too, the first answer stands. */
function settle(call: Call, { reply, error, custom }: Answer): void {
  if (call.settled) return
  const failure = error && toError(error)
  if (call.input.envelope && (custom ?? failure))
    call.input.envelope.answered = { custom, error: failure }
  if (failure) call.reject(failure)
  else call.resolve(reply)
}
