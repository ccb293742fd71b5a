import type { Socket } from 'node:net'
import { DebugEvents, type NatsConnection } from 'nats'
import { type Deferred, deferred, ignore } from '../../base/awaitable'
import { closedError, unanswered } from '../../base/errors'
import { backoff, byDeadline, Naps } from '../../base/time'
import { dial } from './dial'
import type { NatsSettings } from './options'

export interface LinkEvents {
  /** Sets up subscriptions. If it throws, the attempt counts as failed. */
  connected(connection: NatsConnection): Promise<void>
  disconnected(): void
  /** An attempt to connect failed. */
  failed?(error: unknown): void
  /** The server refused a publish or a subscription. */
  forbidden(subject: string, operation: string): void
}

/** So that a flood of calls in an outage is not a flood of connections. */
const SHORTEST_PAUSE_MS = 50
/** The client closes only once its writes are out, which to a frozen server is never. */
const GOODBYE_MS = 500

/** A NATS connection that comes back for ever. */
export class Link {
  readonly name: string
  /** There only while connected and set up. */
  connection: NatsConnection | undefined
  readonly #sockets = new Set<Socket>()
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
    if (this.connection) await this.#hangUp(this.connection)
    this.#dropSockets()
  }

  async #hangUp(connection: NatsConnection): Promise<void> {
    const timer = setTimeout(() => this.#dropSockets(), GOODBYE_MS)
    await connection.close().catch(ignore)
    clearTimeout(timer)
  }

  async #keepConnected(): Promise<void> {
    // Lets the owner finish its own construction before the first event.
    await Promise.resolve()
    for (let failures = 0; !this.#naps.ended;) {
      let connection: NatsConnection | undefined
      try {
        const servers = [...new Set([...this.settings.servers, ...this.#learnedServers])]
        connection = await dial(this.settings, servers, this.#sockets)
        await this.#use(connection)
        failures = 0
      } catch (error) {
        failures++
        if (connection) await this.#hangUp(connection)
        if (!this.#naps.ended) this.events.failed?.(error)
        this.#settleAttempt()?.reject(error)
      }
      this.connection = undefined
      if (connection) this.events.disconnected()
      this.#dropSockets()
      await this.#naps.take(SHORTEST_PAUSE_MS)
      if (failures > 0 && !this.#attempt)
        await this.#longNaps.take(backoff(failures, 50, this.longestPauseMs))
    }
  }

  /** Resolves when the connection has ended. */
  async #use(connection: NatsConnection): Promise<void> {
    void this.#followStatus(connection)
    const ended = connection.closed()
    // The client leaves a flush unsettled when its connection ends.
    await Promise.race([this.events.connected(connection), ended])
    if (this.#naps.ended) throw closedError()
    if (connection.isClosed()) throw unanswered(`${this.name} closed the connection`, false)
    this.connection = connection
    this.#settleAttempt()?.resolve(connection)
    const learn = (): void => {
      if (!this.settings.ignoreClusterUpdates)
        this.#learnedServers = connection.info?.connect_urls ?? this.#learnedServers
    }
    learn()
    await ended
    learn()
  }

  async #followStatus(connection: NatsConnection): Promise<void> {
    for await (const { type, permissionContext: refusal } of connection.status()) {
      if (type === DebugEvents.StaleConnection) this.#dropSockets()
      if (refusal) this.events.forbidden(refusal.subject, refusal.operation)
    }
  }

  #settleAttempt(): Deferred<NatsConnection> | undefined {
    const attempt = this.#attempt
    this.#attempt = undefined
    return attempt
  }

  #dropSockets(): void {
    for (const socket of this.#sockets) socket.destroy()
    this.#sockets.clear()
  }
}
