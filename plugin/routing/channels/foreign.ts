import { once } from 'node:events'
import { connect } from 'node:net'
import { isNativeError } from 'node:util/types'
import { ignore } from '../../base/awaitable'
import { messageOf } from '../../base/errors'
import { isRecord } from '../../base/values'
import { enveloped } from '../../doors/seneca/addressee'
import { customToSend } from '../../doors/seneca/nats/meta'
import { type Message, SENDING } from '../../doors/seneca/types'
import type { Announcement, Reply } from '../types'
import { afterLastLook, type Channel, type Outcome, type Sending } from './channel'
import { isPointToPoint, openClient, type TransportClient } from './transport-client'
import { providerError, resultOf } from './wire'

/** Through the client of a transport's own plugin: another type, or a `web` that the user has changed. */
export class ForeignChannel implements Channel {
  #client: Promise<TransportClient> | undefined
  /** Until a message has been answered, and after a failure, each is preceded by a trial connection. */
  #isProven = false

  constructor(private readonly provider: Announcement) {}

  send(sending: Sending, done: (outcome: Outcome) => void): () => void {
    const { caller, message, meta, to } = sending
    let isOver = false
    const finish = (outcome: Outcome): void => {
      this.#isProven = outcome.kind === 'reply'
      if (!isOver) done(outcome)
      isOver = true
    }
    const opened = (outcome: Outcome): Outcome =>
      to && outcome.kind === 'reply' && !outcome.error
        ? { ...outcome, ...resultOf(sending, outcome.result) }
        : outcome
    const call = (client: TransportClient): void => {
      if (isOver) return
      // Also where the caller wants no reply: only a reply tells whether the message arrived.
      const awaited = { ...meta, sync: true }
      if (meta[SENDING]) awaited.custom = customToSend(meta)
      const copy: Message = { ...message, ...(message.meta$ !== undefined && { meta$: awaited }) }
      // seneca-transport throws on a message that it brought here.
      delete copy.transport$
      delete copy.route$
      delete copy.forward$
      const sent = to === undefined ? copy : enveloped(copy, to.all())
      client.send.call(caller, sent, (...reply) => finish(opened(this.#judge(reply))), awaited)
    }
    this.#open(sending)
      .then(call, (error) => finish({ kind: 'unsent', why: messageOf(error) }))
      .catch((error: unknown) => finish({ kind: 'refused', error }))
    return () => {
      isOver = true
      this.#isProven = false
    }
  }

  close(): void {
    this.#client?.then((client) => client.close(), ignore)
    this.#client = undefined
  }

  async #open({ caller, connectMs }: Sending): Promise<TransportClient> {
    if (!this.#isProven && isPointToPoint(this.provider.type)) await this.#tryConnecting(connectMs)
    const opening = (this.#client ??= openClient(caller, this.provider))
    return opening.catch((error: unknown) => {
      if (this.#client === opening) this.#client = undefined
      throw error
    })
  }

  async #tryConnecting(ms: number): Promise<void> {
    const { host, port } = this.provider as Required<Announcement>
    const socket = connect({ host, port }).on('error', ignore)
    const stopTimer = afterLastLook(ms, () => socket.destroy(new Error('ETIMEDOUT')))
    await once(socket, 'connect').finally(stopTimer)
    socket.destroy()
  }

  #judge([error, result, meta]: Parameters<Reply>): Outcome {
    if (this.provider.type !== 'web') return { kind: 'reply', error, result, meta }
    // Seneca's newer client gives as a result both what it could not read, and the older listener's error.
    if (isNativeError(result)) return { kind: 'lost', why: `failed (${result.message})` }
    if (isRecord(result) && result.eraro === true && result.seneca === true)
      return { kind: 'reply', error: providerError(result) }
    // A provider's own error may well be a refused connection, to its database for one.
    if (!isRecord(error) || meta?.remote) return { kind: 'reply', error, result, meta }
    const { data } = error
    if (isRecord(data) && data.isResponseError) {
      // seneca-transport hides the provider's error behind "Response Error: 500".
      const { payload } = data
      const isTold = isRecord(payload) && typeof payload.message === 'string'
      return { kind: 'reply', error: isTold ? providerError(payload) : error }
    }
    // The HTTP client wraps a socket's error that comes from another realm, as under Jest.
    const { syscall, code } = isRecord(data) && data.code ? data : error
    // A name with several addresses fails with one error for each.
    const neverConnected =
      syscall === 'connect' || syscall === 'getaddrinfo' || code === 'ECONNREFUSED'
    return neverConnected
      ? { kind: 'unsent', why: String(code) }
      : { kind: 'lost', why: `failed (${messageOf(error)})` }
  }
}
