import { Batcher, type Job, latestDeadline } from '../../base/batcher'
import type { ErrorInfo } from '../../base/errors'
import { isRecord } from '../../base/values'
import type { NatsSettings } from './options'
import { Requester } from './requester'
import { type BatchAnswer, MODE, toError } from './wire'

type Call = Job<string, unknown>

export const BATCH_BYTES = 256 * 1024
const BATCH_CALLS = 1000
const BATCHES_IN_FLIGHT = 1024

/** Calls across NATS. The calls of one turn on one subject share a message. */
export class Caller {
  readonly requester: Requester
  // One for each subject, so that subject permissions apply to a batch as to a single call.
  readonly #batchers = new Map<string, Batcher<string, unknown>>()

  constructor(settings: NatsSettings) {
    this.requester = new Requester(settings)
  }

  /** Gives the reply, or undefined for none. `glued` puts it in one message with the call before. */
  call(
    subject: string,
    body: string,
    writes: boolean,
    deadline: number,
    glued = false,
  ): Promise<unknown> {
    let batcher = this.#batchers.get(subject)
    if (!batcher) {
      batcher = new Batcher({
        server: `The service on ${subject} (${this.requester.link.name})`,
        writes,
        lanes: BATCHES_IN_FLIGHT,
        maxCount: BATCH_CALLS,
        maxBytes: BATCH_BYTES,
        send: (calls) => this.#send(subject, writes, calls),
      })
      this.#batchers.set(subject, batcher)
    }
    return batcher.add(body, { count: 1, bytes: body.length, glued }, deadline)
  }

  close(): Promise<void> {
    for (const batcher of this.#batchers.values()) batcher.close()
    return this.requester.link.close()
  }

  async #send(subject: string, writes: boolean, batch: Call[]): Promise<void> {
    const { link } = this.requester
    const connection = link.connection ?? (await link.ready())
    const calls = batch.filter((call) => !call.settled)
    if (calls.length === 0) return
    for (const call of calls) call.sent = true
    const lone = calls.length === 1
    let waiting = calls.length
    await this.requester.request(connection, {
      subject,
      writes,
      body: lone ? calls[0].input : `[${calls.map((call) => call.input).join(',')}]`,
      mode: lone ? 'call' : 'batch',
      deadline: latestDeadline(calls),
      onReply(reply, headers) {
        if (headers?.get(MODE) !== 'batch') {
          if (!lone && !errorIn(reply)) throw new Error('the responder does not take batches')
          for (const call of calls) settle(call, plainAnswer(reply))
          return true
        }
        const answers = reply as BatchAnswer[]
        for (const answer of answers) settle(calls[answer.id], answer)
        return (waiting -= answers.length) <= 0
      },
    })
  }
}

export function errorIn(reply: unknown): ErrorInfo | undefined {
  return isRecord(reply) && isRecord(reply.error)
    ? (reply.error as unknown as ErrorInfo)
    : undefined
}

function plainAnswer(reply: unknown): Omit<BatchAnswer, 'id'> {
  const none = isRecord(reply) && Object.keys(reply).length === 0
  return { reply: none ? undefined : reply, error: errorIn(reply) }
}

function settle(call: Call, { reply, error }: Omit<BatchAnswer, 'id'>): void {
  if (error) call.reject(toError(error))
  else call.resolve(reply)
}
