import { ignore } from '../../base/awaitable'
import { closedError, codeOf, unanswered } from '../../base/errors'
import { backoff, Naps, steadyNow } from '../../base/time'
import { ServerClock } from '../server-clock'
import { type Connection, hostOf, joinAddress } from './connection'
import { Addresses, type Dialer } from './dialer'
import { EvictionGuard } from './eviction'
import { Setback } from './failures'
import { BIRTH_FIELD, identityOf, stampOf, STATE_FIELD, type Names } from './format'
import type { RedisSettings } from './options'
import { Sentinels } from './sentinels'

type SlotRange = [first: number, last: number, ...nodes: [host: string | null, port: number][]]

const REDIRECT = /^(MOVED|ASK) \d+ (.*):(\d+)$/
const MOST_REDIRECTS = 4
/** Giving up this early lets a call fail with its cause, and not with a bare timeout. */
const LAST_TRY_MS = 25

/** The one server that holds the tree: alone, chosen by Sentinel, or the owner of a Cluster slot. */
export class Primary {
  readonly name: string
  readonly clock: ServerClock
  readonly eviction = new EvictionGuard()
  readonly #addresses: Addresses
  readonly #sentinels: Sentinels | undefined
  readonly #naps = new Naps()
  #connection: Connection | undefined
  #finding: Promise<Connection> | undefined

  constructor(
    private readonly dialer: Dialer,
    private readonly settings: RedisSettings,
    private readonly names: Names,
    private readonly timeout: number,
  ) {
    const { addresses, sentinel } = settings
    this.name = `Redis ${sentinel ? 'behind Sentinel ' : ''}at ${addresses.join(', ')}`
    const ask = (deadline: number): Promise<void> =>
      this.run(deadline, (connection) => this.#readTime(connection, deadline))
    this.clock = new ServerClock(this.name, 1, ask, timeout)
    this.#addresses = new Addresses(addresses)
    this.#sentinels = sentinel && new Sentinels(dialer, addresses, sentinel)
  }

  /** Repeats `attempt` only after a failure that is known to have changed nothing. */
  async run<T>(deadline: number, attempt: (connection: Connection) => Promise<T>): Promise<T> {
    for (let failures = 0; ; failures++) {
      if (this.#naps.ended) throw closedError()
      this.eviction.checkNoLoss()
      let connection = this.#connection?.usable ? this.#connection : undefined
      try {
        connection ??= await (this.#finding ??= this.#find())
        return await attempt(connection)
      } catch (error) {
        // A lone server that is down fails a call at once. Where another may take over, it waits.
        const awaitsFailover = !connection && this.#hasOthers && codeOf(error) === 'unavailable'
        if (!(error instanceof Setback) && !awaitsFailover) throw error
        const pause = backoff(failures, 4, 250)
        if (steadyNow() + pause + LAST_TRY_MS >= deadline) throw error
        await this.#naps.take(pause)
      }
    }
  }

  /** Takes the time in an answer that has just come. */
  noteTime(connection: Connection, time: number, sentAt: number): void {
    connection.clockOffset = time - steadyNow()
    this.clock.sample(time, sentAt)
  }

  close(): void {
    this.#naps.end()
  }

  get #hasOthers(): boolean {
    return this.#sentinels !== undefined || this.#addresses.size > 1
  }

  async #find(): Promise<Connection> {
    // Each Cluster node points to the same owner, which need not be waited for more than once.
    const tried = new Map<string, Promise<Connection>>()
    try {
      this.#connection = await (this.#sentinels
        ? this.#throughSentinel(this.#sentinels)
        : this.#addresses.first((address) => this.#followRedirects(address, tried)))
      return this.#connection
    } finally {
      this.#finding = undefined
    }
  }

  async #throughSentinel(sentinels: Sentinels): Promise<Connection> {
    const address = await sentinels.primary()
    try {
      const connection = await this.#open(address, false)
      sentinels.follow(connection)
      return connection
    } catch (error) {
      sentinels.doubt()
      throw error
    }
  }

  async #followRedirects(
    first: string,
    tried: Map<string, Promise<Connection>>,
  ): Promise<Connection> {
    let address = first
    let asking = false
    for (let hops = 0; ; hops++) {
      const id = `${address} ${asking}`
      const opening: Promise<Connection> = tried.get(id) ?? this.#open(address, asking)
      tried.set(id, opening)
      try {
        return await opening
      } catch (error) {
        const redirect = error instanceof Setback && REDIRECT.exec(error.reply)
        if (!redirect || hops === MOST_REDIRECTS) throw error
        asking = redirect[1] === 'ASK'
        address = joinAddress(redirect[2] || hostOf(address), redirect[3])
      }
    }
  }

  async #open(address: string, asking: boolean): Promise<Connection> {
    const { database } = this.settings
    const deadline = steadyNow() + (this.#hasOthers ? this.dialer.patience : this.timeout)
    const { connection, greeting } = await this.dialer.dial('Redis', address, deadline)
    try {
      if (greeting.mode === 'cluster') await this.#learnNodes(connection, deadline).catch(ignore)
      else if (greeting.role === 'replica') {
        throw unanswered(`${connection.name} is a replica; name the primary or Sentinel`, false)
      }
      if (database > 0) await connection.send(['SELECT', String(database)], deadline)
      connection.asking = asking
      const { known } = this.eviction
      const [, [state, birth]] = await Promise.all([
        this.#readTime(connection, deadline),
        connection.send<(string | null)[]>(
          ['HMGET', this.names.entries, STATE_FIELD, BIRTH_FIELD],
          deadline,
        ),
        this.eviction.checkServer(connection, deadline),
      ])
      stampOf(state)
      await this.eviction.note(connection, known, identityOf(state, birth), deadline)
      return connection
    } catch (error) {
      connection.destroy()
      throw error
    }
  }

  async #readTime(connection: Connection, deadline: number): Promise<void> {
    const sentAt = steadyNow()
    const [seconds, micros] = await connection.send<string[]>(['TIME'], deadline)
    this.noteTime(connection, Math.floor(+seconds * 1000 + +micros / 1000), sentAt)
  }

  /** So that the tree can still be found when every node in the URL is gone. */
  async #learnNodes(connection: Connection, deadline: number): Promise<void> {
    const ranges = await connection.send<SlotRange[]>(['CLUSTER', 'SLOTS'], deadline)
    const nodes = ranges.flatMap(([, , ...holders]) => holders)
    const ownHost = hostOf(connection.address)
    this.#addresses.learn(nodes.map(([host, port]) => joinAddress(host || ownHost, port)))
  }
}
