import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type http from 'node:http'
import { type AddressInfo, isIP, Server, type Socket } from 'node:net'
import { sleep } from '../base/time'
import { GOODBYE } from './channels/tcp'

const CONNECTIONS = 'net.server.socket'
const LOOK_AGAIN_MS = 20

/**
 * The connections of one `web` or `tcp` listener. Seneca keeps its server to itself, and closes it
 * only once no message has come for a while, which under steady traffic is never.
 */
export class Intake {
  readonly #sockets = new Set<Socket>()
  #server: Server | undefined
  #isLeaving = false

  constructor(
    private readonly type: 'web' | 'tcp',
    private readonly port: number,
    private readonly host: unknown,
  ) {
    subscribe(CONNECTIONS, this.#find)
  }

  /** Each further reply ends its connection, so that none is idle and in use at the same moment. */
  beginLeaving(): void {
    this.#isLeaving = true
  }

  /** Takes no new connection, and gives callers until `deadline` to end theirs. */
  async shut(deadline: number): Promise<void> {
    unsubscribe(CONNECTIONS, this.#find)
    this.#isLeaving = true
    const server = this.#server
    if (!server) return
    // Not an HTTP server's own `close`, which would cut connections that are about to be used.
    if (server.listening) Server.prototype.close.call(server)
    if (this.type === 'tcp')
      for (const socket of this.#sockets)
        if (socket.writable) socket.write(`${JSON.stringify(GOODBYE)}\n`)
    while (this.#sockets.size > 0 && performance.now() < deadline) await sleep(LOOK_AGAIN_MS)
    if (this.type === 'web') server.close()
    else for (const socket of this.#sockets) socket.unpipe().resume()
  }

  /** For when all messages are answered. */
  close(): void {
    unsubscribe(CONNECTIONS, this.#find)
    if (this.type === 'web') (this.#server as http.Server | undefined)?.closeIdleConnections()
  }

  readonly #find = (event: unknown): void => {
    const { socket } = event as { socket: Socket & { server?: Server } }
    const { port, address } = (socket.server?.address() ?? {}) as Partial<AddressInfo>
    const isOtherHost =
      typeof this.host === 'string' && isIP(this.host) !== 0 && address !== this.host
    if (!socket.server || port !== this.port || isOtherHost) return
    // Later, because Node is walking through its subscribers.
    setImmediate(() => unsubscribe(CONNECTIONS, this.#find))
    if (this.#server) return
    this.#server = socket.server.on('connection', this.#keep)
    this.#keep(socket)
    this.#server.prependListener('request', (_request, response: http.ServerResponse) => {
      if (this.#isLeaving) response.setHeader('Connection', 'close')
    })
  }

  readonly #keep = (socket: Socket): void => {
    this.#sockets.add(socket)
    socket.once('close', () => this.#sockets.delete(socket))
  }
}
