import { isIP } from 'node:net'
import type { SecureContext } from 'node:tls'
import type * as Redis from '@redis/client'
import { ignore } from '../../base/awaitable'
import { unanswered } from '../../base/errors'
import { startTimer, steadyNow } from '../../base/time'
import { breakage, refusal, Setback, WRONG_SERVER } from './failures'
import type { Script } from './script'

/** What all connections of one store share. */
export interface Network {
  library: typeof Redis
  /** Never connected, only copied: `createClient` builds a large class for each new address. */
  template: Client
  servername: string | undefined
  /** A server that is silent for this long is given up. */
  patience: number
  /** Every connection that still has a socket. */
  open: Set<Connection>
}

type Client = ReturnType<typeof Redis.createClient>

/** Nothing follows a lost request on its socket, so a renewal's next try needs another. */
const SHORTEST_SILENCE_MS = 400

export function joinAddress(host: string, port: string | number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`
}

export function hostOf(address: string): string {
  return address.slice(0, address.lastIndexOf(':')).replace(/^\[|\]$/g, '')
}

/**
 * One socket to one server, never reopened. The client's own reconnecting, offline queue, Sentinel
 * and Cluster are left out, because each may send a write late or twice.
 */
export class Connection {
  /** For messages, such as `Redis at 127.0.0.1:6379`. */
  readonly name: string
  /** The server's clock less our steady one, in milliseconds. It errs on the low side. */
  clockOffset = 0
  /** True on a Cluster node that is still importing the tree's slot. */
  asking = false
  readonly #client: Client
  readonly #abort = new AbortController()
  readonly #listeners = new Set<() => void>()
  #waiting = 0
  #usable = true
  #answers = 0
  #socketError: unknown

  constructor(
    private readonly network: Network,
    readonly address: string,
    kind: 'Redis' | 'Sentinel',
    secureContext: SecureContext | undefined,
  ) {
    this.name = `${kind} at ${address}`
    const host = hostOf(address)
    const servername = network.servername ?? (isIP(host) ? undefined : host)
    const socket = {
      host,
      port: Number(address.slice(address.lastIndexOf(':') + 1)),
      reconnectStrategy: false,
      connectTimeout: 0,
      // The client's `destroy` misses a socket that is still connecting.
      signal: this.#abort.signal,
      ...(secureContext && { secureContext, servername, tls: true }),
    } as Redis.RedisClientOptions['socket']
    const options = { socket, disableOfflineQueue: true, disableClientInfo: true }
    this.#client = network.template.duplicate(options)
    this.#client.on('error', (error: unknown) => {
      this.#socketError ??= error
      this.retire()
    })
    // The timer of each command keeps the process alive, and an idle socket need not.
    this.#client.unref()
    network.open.add(this)
  }

  get usable(): boolean {
    return this.#usable
  }

  /** Calls `listener` when this takes no more commands. Returns the function that cancels that. */
  onRetire(listener: () => void): () => void {
    this.#listeners.add(listener)
    return () => this.#listeners.delete(listener)
  }

  async connect(deadline: number): Promise<void> {
    await this.#request(() => this.#client.connect(), deadline, false)
  }

  send<T>(command: string[], deadline: number, writes = false): Promise<T> {
    const start = (): Promise<T> => {
      if (this.asking) this.#client.sendCommand(['ASKING']).catch(ignore)
      return this.#client.sendCommand<T>(command)
    }
    return this.#request(start, deadline, writes)
  }

  async evaluate<T>(script: Script, keys: string[], args: string[], deadline: number): Promise<T> {
    const { sha, source, writes } = script
    const mode = writes ? '' : '_RO'
    const run = (...head: string[]): Promise<T> =>
      this.send(head.concat(String(keys.length), keys, args), deadline, writes)
    try {
      return await run(`EVALSHA${mode}`, sha)
    } catch (error) {
      if (!(error instanceof Setback && error.reply.startsWith('NOSCRIPT'))) throw error
      return run(`EVAL${mode}`, source)
    }
  }

  /**
   * Gives a read's answer only if the server is still a primary. One that was demoted keeps its
   * connections, and answers reads. Every user may send HELLO, which leaves in the same write.
   */
  async fromPrimary<T>(read: Promise<T>, deadline: number): Promise<T> {
    const [answer, hello] = await Promise.all([read, this.send<unknown[]>(['HELLO'], deadline)])
    if (hello[hello.indexOf('role') + 1] === 'master') return answer
    this.retire()
    throw new Setback(`${this.name} has become a replica`)
  }

  subscribe(channel: string, listener: (message: string) => void, deadline: number): Promise<void> {
    this.#client.on('sharded-channel-moved', () => this.retire())
    return this.#request(() => this.#client.sSubscribe(channel, listener), deadline, false)
  }

  /** Takes no more commands, and closes once those under way have had their answers. */
  retire(): void {
    if (this.#usable) {
      this.#usable = false
      for (const listener of this.#listeners) listener()
    }
    // Later, so that the client first fails its commands with the socket's own error.
    if (this.#waiting === 0) queueMicrotask(() => this.destroy())
  }

  destroy(): void {
    if (!this.network.open.delete(this)) return
    this.retire()
    try {
      this.#client.destroy()
    } catch {
      // It throws where the socket had closed by itself.
    }
    this.#abort.abort()
  }

  #request<T>(start: () => Promise<T>, deadline: number, writes: boolean): Promise<T> {
    const wait = deadline - steadyNow()
    if (!this.#usable)
      return Promise.reject(breakage(this.name, this.#socketError ?? 'closed', false))
    if (wait <= 0) return Promise.reject(unanswered(`${this.name} did not answer in time`, false))
    this.#waiting++
    const answersBefore = this.#answers
    return new Promise((resolve, reject) => {
      let finished = false
      const finish = (): void => {
        if (finished) return
        finished = true
        clearTimeout(timer)
        if (--this.#waiting === 0 && !this.#usable) this.retire()
      }
      const timer = startTimer(() => {
        reject(unanswered(`${this.name} did not answer in time`, writes))
        const isSilent = this.#answers === answersBefore && wait >= SHORTEST_SILENCE_MS
        if (isSilent || wait >= this.network.patience) this.retire()
        finish()
      }, wait)
      start().then(
        (reply) => {
          this.#answers++
          resolve(reply)
          finish()
        },
        (error: unknown) => {
          reject(this.#explain(error, writes))
          finish()
        },
      )
    })
  }

  #explain(error: unknown, writes: boolean): Error {
    const answered = error instanceof this.network.library.ErrorReply
    if (!answered || WRONG_SERVER.test(error.message)) this.retire()
    return answered ? refusal(this.name, error.message, writes) : breakage(this.name, error, writes)
  }
}
