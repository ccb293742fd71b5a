import { randomUUID } from 'node:crypto'
import type { Msg, MsgHdrs, NatsConnection } from 'nats'
import type { Budget } from '../../base/budget'
import { type ErrorInfo, messageOf, RegistryError, unanswered } from '../../base/errors'
import { isRecord } from '../../base/values'
import type { Answer } from '../../backends/nats/answers'
import { flushed } from '../../backends/nats/flush'
import {
  constant,
  headerOf,
  maxBody,
  type Mode,
  MODE,
  PART,
  PULL,
  relativeSession,
  REPLY_HEADERS,
  replyHeaders,
  split,
  WHOLE,
} from '../../backends/nats/wire'
import type { Piece, Spool, Spools } from './spool'

const BATCH_HEADERS = constant(replyHeaders({ [MODE]: 'batch' }))
/** A batch's answers go once they have this many characters, and so count towards the budget. */
const BATCH_LENGTH = 256 * 1024
/** A smaller reply is not worth the round trip that tells when it has left. */
const COUNTED_BYTES = 16 * 1024

/** What all replies of one listener share. */
export interface Outbox {
  readonly budget: Budget
  readonly spools: Spools
  /** For a reply whose own connection has ended. */
  successor(): NatsConnection | undefined
  /** The code for a reply that is too large. Its call has run, so only a read may say `too_large`. */
  codeOfUnsent(subject: string): string
  /** The listener does not close before this is done. */
  finish(work: Promise<unknown>): void
}

/** What a handler may give in place of a reply. With no answer, another listener has to reply. */
export class Outcome {
  constructor(readonly answer?: Answer) {}
}

/** Where the answer to one request goes, and what its sender understands. */
export class ReplyChannel {
  readonly mode: Mode | undefined
  /** Whether NATS has put its own reply subject in place of another account's. */
  readonly #isImported: boolean
  #batch: string[] = []
  #batchLength = 0
  #spool: Spool | undefined

  constructor(
    private readonly outbox: Outbox,
    readonly connection: NatsConnection,
    private readonly message: Msg,
    /** The request's own, where `message` is its last part. */
    private readonly subject = message.subject,
  ) {
    const mode = headerOf(message, MODE)
    this.mode = mode === 'call' || mode === 'batch' ? mode : undefined
    this.#isImported = message.reply?.includes('_R_.') === true && headerOf(message, PULL) !== ''
  }

  /** A session's subject, as this caller must be told it. */
  nameOf(session: string): string {
    return this.#isImported ? relativeSession(session) : session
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
    this.#batchLength += answer?.length ?? 0
    if (last || this.#batchLength > BATCH_LENGTH) this.#flushBatch(last)
  }

  send(json: string, mode?: 'batch', isLast = true): void {
    const { outbox, message } = this
    const connection = this.#route
    if (!message.reply || !connection) return this.#spool?.add([], isLast)
    const body = Buffer.from(json)
    if (!this.mode && body.length > maxBody(connection)) return this.#refuseSize(body.length)
    const parts = this.mode ? split(body, connection) : [body]
    const isSpooled = this.#spool ?? (this.#isImported && (parts.length > 1 || !isLast))
    if (parts.length === 1 && !isSpooled)
      return this.#publish(message.reply, body, mode ? BATCH_HEADERS : REPLY_HEADERS)
    const pieces = piecesOf(parts, mode)
    const publish = (subject: string, piece: Piece): void =>
      this.#publish(subject, piece.body, replyHeaders(piece.fields))
    if (!isSpooled) return pieces.forEach((piece) => publish(message.reply as string, piece))
    if (!this.#spool) {
      this.#spool = outbox.spools.open(connection, message, publish)
      outbox.finish(this.#spool.sent.promise)
    }
    this.#spool.add(pieces, isLast)
  }

  get #route(): NatsConnection | undefined {
    const connection = this.connection.isClosed() ? this.outbox.successor() : this.connection
    return connection?.isClosed() ? undefined : connection
  }

  #publish(subject: string, body: Buffer, headers: MsgHdrs): void {
    const { budget } = this.outbox
    const connection = this.#route
    connection?.publish(subject, body, { headers })
    if (!connection || body.length < COUNTED_BYTES || !budget.isBounded) return
    const hold = budget.replies.hold().resize(body.length)
    void flushed(connection).then(() => hold.release())
  }

  #answer(answer: Answer | undefined): void {
    if (!answer) return
    if (this.mode && answer.custom) this.send(JSON.stringify([{ id: 0, ...answer }]), 'batch')
    else if (answer.error) this.send(JSON.stringify({ error: answer.error }))
    else this.reply(answer.reply)
  }

  #flushBatch(isLast = false): void {
    this.#batchLength = 0
    if (this.#batch.length > 0) this.send(`[${this.#batch.splice(0).join(',')}]`, 'batch', isLast)
    else if (isLast) this.#spool?.add([], true)
  }

  #refuseSize(bytes: number): void {
    const remedy = `Ask for less, with limit and cursor, or send the header "${MODE}: call" to get it in parts.`
    this.fail({
      code: this.outbox.codeOfUnsent(this.subject),
      message: `The reply has ${bytes} bytes, more than one NATS message takes. ${remedy}`,
    })
  }
}

function piecesOf(parts: Buffer[], mode: 'batch' | undefined): Piece[] {
  if (parts.length === 1) return [{ body: parts[0], fields: { [MODE]: mode } }]
  const whole = randomUUID()
  return parts.map((body, i) => ({
    body,
    fields: { [MODE]: mode, [PART]: `${i + 1}/${parts.length}`, [WHOLE]: whole },
  }))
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
