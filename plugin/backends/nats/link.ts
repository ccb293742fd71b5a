import { DebugEvents, ErrorCode, Events, type NatsConnection } from 'nats'
import { type Deferred, deferred, ignore } from '../../base/awaitable'
import { closedError, unanswered } from '../../base/errors'
import { backoff, byDeadline, Naps, startTimer } from '../../base/time'
import { dial, loginOf } from './dial'
import type { NatsSettings } from './options'
import { noteRefusal } from './quota'
import { Sockets } from './sockets'

export interface LinkEvents {
  /** Sets up subscriptions. If it throws, the attempt counts as failed. */
  connected(connection: NatsConnection): Promise<void>
  /** The server of `old` is shutting down. That connection stays open until the server ends it. */
  moved(old: NatsConnection, connection: NatsConnection): void
  disconnected(connection: NatsConnection): void
  /** An attempt to connect failed. */
  failed?(error: unknown): void
  /** The server refused a publish or a subscription. */
  forbidden(subject: string, operation: string): void
}

/** One attempt to connect, and then its connection. */
interface Line {
  readonly sockets: Sockets
  connection?: NatsConnection
}

/** So that a flood of calls in an outage is not a flood of connections. */
const SHORTEST_PAUSE_MS = 50
/** The client closes only once its writes are out, which to a frozen server is never. */
const GOODBYE_MS = 500

/** A NATS connection that comes back for ever, and leaves a server before that shuts down. */
export class Link {
  readonly name: string
  /** There only while connected and set up. */
  connection: NatsConnection | undefined
  readonly #lines = new Set<Line>()
  readonly #naps = new Naps()
  readonly #longNaps = new Naps()
  #attempt: Deferred<NatsConnection> | undefined
  #learnedServers: string[] = []

  constructor(
    private readonly settings: NatsSettings,
    private readonly events: LinkEvents,
    private readonly longestPauseMs = 1000,
  ) {
    this.name = `NATS at ${settings.servers.join(', ')}`
    void this.#keepConnected()
  }

  /** The connection, or the failure of the next attempt, which this brings forward. */
  ready(): Promise<NatsConnection> {
    if (this.#naps.ended) return Promise.reject(closedError())
    if (this.connection) return Promise.resolve(this.connection)
    this.#longNaps.wake()
    return (this.#attempt ??= deferred()).promise
  }

  readyBy(deadline: number): Promise<NatsConnection> {
    if (this.connection) return this.ready()
    const late = (): Error => unanswered(`${this.name} did not answer in time`, false)
    return byDeadline(this.ready(), deadline, late)
  }

  async close(): Promise<void> {
    this.#naps.end()
    this.#longNaps.end()
    this.#settleAttempt()?.reject(closedError())
    await Promise.all([...this.#lines].map((line) => this.#hangUp(line)))
  }

  async #hangUp(line: Line): Promise<void> {
    const timer = startTimer(() => line.sockets.drop(), GOODBYE_MS)
    await line.connection?.close().catch(ignore)
    clearTimeout(timer)
    line.sockets.drop()
    this.#lines.delete(line)
  }

  async #keepConnected(): Promise<void> {
    const login = loginOf(this.settings)
    // Lets the owner finish its own construction before the first event.
    await Promise.resolve()
    for (let failures = 0; !this.#naps.ended;) {
      const line: Line = { sockets: new Sockets() }
      this.#lines.add(line)
      try {
        const servers = [...new Set([...this.settings.servers, ...this.#learnedServers])]
        line.connection = await dial(this.settings, login, servers, line.sockets)
        await this.#use(line, line.connection)
        failures = 0
      } catch (error) {
        failures++
        await this.#hangUp(line)
        if (!this.#naps.ended && !this.connection) this.events.failed?.(error)
        this.#settleAttempt()?.reject(error)
      }
      await this.#naps.take(SHORTEST_PAUSE_MS)
      if (failures > 0 && !this.#attempt)
        await this.#longNaps.take(backoff(failures, 50, this.longestPauseMs))
    }
  }

  /** Resolves when another connection is needed. */
  async #use(line: Line, connection: NatsConnection): Promise<void> {
    const warned = deferred()
    void this.#followStatus(line, connection, warned.resolve)
    const ended = connection.closed().then(() => {
      if (this.connection === connection) this.connection = undefined
      this.events.disconnected(connection)
      line.sockets.drop()
      this.#lines.delete(line)
    })
    if (this.#naps.ended) throw closedError()
    // The client leaves a flush unsettled when its connection ends.
    await Promise.race([this.events.connected(connection), ended])
    if (this.#naps.ended) throw closedError()
    if (connection.isClosed()) throw unanswered(`${this.name} closed the connection`, false)
    const old = this.connection
    this.connection = connection
    if (old && !old.isClosed()) this.events.moved(old, connection)
    this.#settleAttempt()?.resolve(connection)
    const learn = (): void => {
      if (!this.settings.ignoreClusterUpdates)
        this.#learnedServers = connection.info?.connect_urls ?? this.#learnedServers
    }
    learn()
    await Promise.race([ended, warned.promise])
    learn()
  }

  async #followStatus(line: Line, connection: NatsConnection, warn: () => void): Promise<void> {
    for await (const { type, data, permissionContext: refusal } of connection.status()) {
      if (type === DebugEvents.StaleConnection) line.sockets.drop()
      if (type === Events.LDM) warn()
      // The server ends the connection after any other such error.
      if (data === ErrorCode.ProtocolError) noteRefusal(connection)
      if (refusal) this.events.forbidden(refusal.subject, refusal.operation)
    }
  }

  #settleAttempt(): Deferred<NatsConnection> | undefined {
    const attempt = this.#attempt
    this.#attempt = undefined
    return attempt
  }
}
