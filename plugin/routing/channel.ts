import { once } from 'node:events'
import { connect, type Socket } from 'node:net'
import { isNativeError } from 'node:util/types'
import { ignore } from '../base/awaitable'
import { messageOf, RegistryError } from '../base/errors'
import { backgroundTimer } from '../base/time'
import { isRecord } from '../base/values'
import type { Message } from '../doors/seneca/types'
import { openClient, type TransportClient } from './transport-client'
import type { Announcement, Host, Meta, Reply } from './types'

/** Either what to reply with, or why the message certainly did not leave this process. */
export type Outcome = { reply: Parameters<Reply> } | { undelivered: string }

const CONNECT_TIMEOUT_MS = 2000
/** Replies that a provider wrote before it closed are still on their way. */
const LAST_REPLIES_MS = 200

interface Connection {
  client: TransportClient
  sentinel?: Socket
  calls: Set<(outcome: Outcome) => void>
}

/** The way to one address. It connects at the first message. */
export class Channel {
  #connection: Promise<Connection> | undefined
  #sending = 0
  #retired = false

  constructor(private readonly provider: Announcement) {}

  get name(): string {
    const { type, host, port } = this.provider
    return host ? `${type} ${host}:${port}` : type
  }

  async send(caller: Host, message: Message, meta: Meta): Promise<Outcome> {
    this.#sending++
    const opening = (this.#connection ??= this.#open(caller))
    try {
      const connection = await opening.catch((error: unknown) => messageOf(error))
      if (typeof connection !== 'string') return await this.#call(connection, caller, message, meta)
      if (this.#connection === opening) this.#connection = undefined
      return { undelivered: connection }
    } finally {
      if (--this.#sending === 0 && this.#retired) this.close()
    }
  }

  /** Closes once the calls under way have ended. */
  retire(): void {
    this.#retired = true
    if (this.#sending === 0) this.close()
  }

  close(): void {
    void this.#connection?.then(({ client, sentinel }) => {
      sentinel?.destroy()
      client.close()
    }, ignore)
    this.#connection = undefined
  }

  #call(connection: Connection, caller: Host, message: Message, meta: Meta): Promise<Outcome> {
    return new Promise((resolve) => {
      const finish = (outcome: Outcome): void => {
        clearTimeout(timer)
        connection.calls.delete(finish)
        resolve(outcome)
      }
      // Seneca has told the caller by then. This only lets go of the call.
      const timer = backgroundTimer(() => finish(this.#lost('gave no answer')), meta.timeout + 1000)
      connection.calls.add(finish)
      // Also where the caller wants no reply: only a reply tells whether the message arrived.
      const awaited = { ...meta, sync: true }
      const copy: Message = { ...message, ...(message.meta$ !== undefined && { meta$: awaited }) }
      // seneca-transport throws on a message that it brought here, over tcp as an uncaught error.
      delete copy.transport$
      connection.client.send.call(caller, copy, (...reply) => finish(this.#judge(reply)), awaited)
    })
  }

  #judge(reply: Parameters<Reply>): Outcome {
    const [error, result, meta] = reply
    // Seneca's own web client gives a reply that it could not read as the result.
    if (this.provider.type === 'web' && isNativeError(result))
      return this.#lost(`failed (${result.message})`)
    // A provider's own error may well be a refused connection, to its database for one.
    if (this.provider.type !== 'web' || !isRecord(error) || meta?.remote) return { reply }
    const { data } = error
    if (isRecord(data) && data.isResponseError) {
      // seneca-transport hides the provider's error behind "Response Error: 500".
      const { payload } = data
      if (!isRecord(payload) || typeof payload.message !== 'string') return { reply }
      return { reply: [Object.assign(new Error(payload.message), payload)] }
    }
    // The HTTP client wraps a socket's error that comes from another realm, as under Jest.
    const { syscall, code } = isRecord(data) && data.code ? data : error
    // A name with several addresses fails with one error for each.
    const neverConnected =
      syscall === 'connect' || syscall === 'getaddrinfo' || code === 'ECONNREFUSED'
    return neverConnected
      ? { undelivered: String(code) }
      : this.#lost(`failed (${messageOf(error)})`)
  }

  #lost(how: string): Outcome {
    const message =
      `The provider at ${this.name} ${how}. It may have acted on the message, so no other was ` +
      'tried: repeat it only if that is safe.'
    return { reply: [new RegistryError('outcome_unknown', message)] }
  }

  async #open(caller: Host): Promise<Connection> {
    const sentinel = this.provider.type === 'tcp' ? await this.#openSentinel() : undefined
    try {
      const client = await openClient(caller, this.provider)
      if (sentinel?.destroyed) throw new Error('The connection closed')
      const connection: Connection = { client, sentinel, calls: new Set() }
      const current = this.#connection
      sentinel?.once('close', () => {
        if (this.#connection === current) this.#connection = undefined
        backgroundTimer(() => {
          client.close()
          for (const finish of connection.calls) finish(this.#lost('broke off'))
        }, LAST_REPLIES_MS)
      })
      return connection
    } catch (error) {
      sentinel?.destroy()
      throw error
    }
  }

  /**
   * Seneca's tcp client tells of no failure: it holds a message until it can connect, however long
   * that takes. So an idle connection beside it shows whether the provider is there.
   */
  async #openSentinel(): Promise<Socket> {
    const { host, port } = this.provider as Required<Announcement>
    const socket = connect({ host, port, keepAlive: true }).on('error', ignore)
    const timer = setTimeout(() => socket.destroy(new Error('ETIMEDOUT')), CONNECT_TIMEOUT_MS)
    await once(socket, 'connect').finally(() => clearTimeout(timer))
    return socket.resume()
  }
}
