import { randomUUID } from 'node:crypto'
import type { Msg, NatsConnection } from 'nats'
import { type ErrorInfo, messageOf, RegistryError, unanswered } from '../../base/errors'
import { isRecord } from '../../base/values'
import type { Answer } from '../../backends/nats/answers'
import {
  constant,
  headerOf,
  maxBody,
  type Mode,
  MODE,
  PART,
  REPLY_HEADERS,
  replyHeaders,
  split,
  WHOLE,
} from '../../backends/nats/wire'

const BATCH_HEADERS = constant(replyHeaders({ [MODE]: 'batch' }))

/** What a handler may give in place of a reply. With no answer, another listener has to reply. */
export class Outcome {
  constructor(readonly answer?: Answer) {}
}

/** Where the answer to one request goes, and what its sender understands. */
export class ReplyChannel {
  readonly mode: Mode | undefined
  #batch: string[] = []

  constructor(
    private readonly connection: NatsConnection,
    private readonly message: Msg,
  ) {
    const mode = headerOf(message, MODE)
    this.mode = mode === 'call' || mode === 'batch' ? mode : undefined
  }

  fail(error: unknown): void {
    this.send(JSON.stringify({ error: errorInfo(error) }))
  }

  /** The reply to a lone call. One that reads as an error or as none goes in a batch's wrapping. */
  reply(reply: unknown): void {
    if (reply instanceof Outcome) return this.#answer(reply.answer)
    const ambiguous = isRecord(reply) && ('error' in reply || Object.keys(reply).length === 0)
    if (this.mode && ambiguous) this.send(`[${batchReply(0, reply)}]`, 'batch')
    else this.send(JSON.stringify(reply ?? {}))
  }

  /** Sends the answers of a batch as they come, so that one slow call holds up no other. */
  addToBatch(answer: string | undefined, last: boolean): void {
    if (answer && this.#batch.push(answer) === 1 && !last) setImmediate(() => this.#flushBatch())
    if (last) this.#flushBatch()
  }

  send(json: string, mode?: 'batch'): void {
    const { connection, message } = this
    if (!message.reply || connection.isClosed()) return
    const body = Buffer.from(json)
    if (!this.mode && body.length > maxBody(connection)) return this.#refuseSize(body.length)
    const parts = this.mode ? split(body, connection) : [body]
    if (parts.length === 1)
      return connection.publish(message.reply, body, {
        headers: mode ? BATCH_HEADERS : REPLY_HEADERS,
      })
    const whole = randomUUID()
    for (const [i, part] of parts.entries()) {
      const place = `${i + 1}/${parts.length}`
      const headers = replyHeaders({ [MODE]: mode, [PART]: place, [WHOLE]: whole })
      connection.publish(message.reply, part, { headers })
    }
  }

  #answer(answer: Answer | undefined): void {
    if (!answer) return
    if (this.mode && answer.custom) this.send(JSON.stringify([{ id: 0, ...answer }]), 'batch')
    else if (answer.error) this.send(JSON.stringify({ error: answer.error }))
    else this.reply(answer.reply)
  }

  #flushBatch(): void {
    if (this.#batch.length > 0) this.send(`[${this.#batch.splice(0).join(',')}]`, 'batch')
  }

  #refuseSize(bytes: number): void {
    const remedy = `Ask for less, with limit and cursor, or send the header "${MODE}: call" to get it in parts.`
    this.fail({
      code: 'too_large',
      message: `The reply has ${bytes} bytes, more than one NATS message takes. ${remedy}`,
    })
  }
}

export function batchReply(id: number, reply: unknown): string | undefined {
  if (reply instanceof Outcome) {
    const { answer } = reply
    if (answer?.error ?? answer?.custom) return JSON.stringify({ id, ...answer })
    return answer && batchReply(id, answer.reply)
  }
  return reply == null ? `{"id":${id}}` : `{"id":${id},"reply":${JSON.stringify(reply)}}`
}

export function batchError(id: number, error: unknown): string {
  return JSON.stringify({ id, error: errorInfo(error) })
}

export function errorInfo(error: unknown): ErrorInfo {
  const code = (error as { code?: unknown } | undefined)?.code
  // The caller's own registry is open, and another service may be there to try.
  if (code === 'closed' && error instanceof RegistryError)
    return errorInfo(unanswered('The service is stopping', false))
  return {
    code: typeof code === 'string' ? code : 'action_failed',
    message: messageOf(error).slice(0, 2000),
  }
}
