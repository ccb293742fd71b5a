import { randomUUID } from 'node:crypto'
import type { Msg, NatsConnection, Subscription } from 'nats'
import { ignore } from '../../base/awaitable'
import { overQuota, withinQuota } from '../../backends/nats/quota'
import type { Companion } from '../../backends/nats/requester'
import type { MicroService } from './micro'

export interface SubscriptionPlan {
  subjects: string[]
  /** Opened before the companion joins. Permissions may forbid those that are not needed. */
  pinSubjects?: { subject: string; needed: boolean }[]
  /** No other listener has these. Permissions may forbid them. */
  ownSubjects?: string[]
  /** Gets a copy of every message, in place of a share of them. */
  observes?: boolean
  /** Tells other listeners of this one. */
  companion?: Companion & { leave(): Promise<void>; return(): Promise<void>; isListed: boolean }
  micro: MicroService
}

/** The subscriptions on one connection. */
interface Station {
  readonly connection: NatsConnection
  /** Those on which it takes its share of messages. */
  shared: Subscription[]
  own: Subscription[]
}

/** One name for all, so that a message has one taker even where pins overlap. */
const QUEUE_GROUP = 'seneca'

/** A listener's subscriptions, on one connection after another. */
export class Subscriptions {
  readonly #queue: string
  /** The newest last. There are two while it leaves a server that is shutting down. */
  #stations: Station[] = []
  #refused: string | undefined
  #isSharing = true
  #setAside: string[] = []
  #steps: Promise<unknown> = Promise.resolve()

  constructor(
    private readonly plan: SubscriptionPlan,
    private readonly receive: (connection: NatsConnection, message: Msg) => void,
  ) {
    // A group of its own, so that an observer gets one copy even where its subjects overlap.
    this.#queue = plan.observes ? `observer-${randomUUID()}` : QUEUE_GROUP
  }

  /** Gives a subject that it needs and that the server forbids, if there is one. */
  async open(connection: NatsConnection): Promise<string | undefined> {
    const { ownSubjects = [], micro, companion } = this.plan
    const station: Station = { connection, shared: [], own: [] }
    this.#stations = [...this.#live, station]
    this.#refused = undefined
    const hasAll = await withinQuota(connection, () => {
      station.own = ownSubjects.map((subject) => this.#subscribe(station, subject, false))
      return this.#step(() => this.#enter(station, () => companion?.join(connection)))
    })
    if (!hasAll) throw overQuota('one of its subjects')
    await withinQuota(connection, () =>
      station.own.push(...micro.subscribe(connection, this.#queue)),
    )
    return this.#refused
  }

  share(isSharing: boolean): void {
    const { companion } = this.plan
    const change = async (): Promise<void> => {
      if (isSharing === this.#isSharing) return
      this.#isSharing = isSharing
      const station = this.#live.at(-1)
      if (!isSharing) return this.#withdraw()
      if (!station) return companion?.return()
      await this.#enter(station, () => companion?.return())
    }
    this.#step(change).catch(ignore)
  }

  /** Takes no share on these of its subjects, and takes it again on those set aside before. */
  setAside(subjects: string[]): Promise<unknown> {
    return this.#step(async () => {
      const back = this.#setAside.filter((subject) => !subjects.includes(subject))
      this.#setAside = subjects
      const station = this.#isSharing ? this.#live.at(-1) : undefined
      station?.shared.push(...back.map((subject) => this.#subscribe(station, subject, true)))
      for (const each of this.#live) {
        const leaving = each.shared.filter((one) => subjects.includes(one.getSubject()))
        each.shared = each.shared.filter((one) => !leaving.includes(one))
        await drainAll(leaving)
      }
    }).catch(ignore)
  }

  /** Resolves when no more messages will come on this connection. */
  async retire(old: NatsConnection): Promise<void> {
    const station = this.#stations.find(({ connection }) => connection === old)
    this.#stations = this.#stations.filter((each) => each !== station)
    if (station) await Promise.race([drainAll([...station.shared, ...station.own]), old.closed()])
  }

  /** Resolves when no more messages will come. */
  async drain(): Promise<void> {
    await this.#step(() => {
      this.#isSharing = false
      return this.#withdraw()
    })
    await drainAll(this.#live.flatMap(({ own }) => own))
  }

  get #live(): Station[] {
    return this.#stations.filter(({ connection }) => !connection.isClosed())
  }

  async #enter(station: Station, tell: () => Promise<void> | undefined): Promise<void> {
    const { subjects, pinSubjects = [] } = this.plan
    if (!this.#isSharing) return tell()
    // Others may send here as soon as they hear of a pin. On `subjects`, it must first know theirs.
    station.shared = pinSubjects.map((each) => this.#subscribe(station, each.subject, each.needed))
    await tell()
    const served = subjects.filter((subject) => !this.#setAside.includes(subject))
    station.shared.push(...served.map((subject) => this.#subscribe(station, subject, true)))
  }

  async #withdraw(): Promise<void> {
    await this.plan.companion?.leave()
    await drainAll(this.#live.flatMap(({ shared }) => shared.splice(0)))
  }

  /** One at a time. The client leaves a drain unsettled when its connection ends. */
  #step(run: () => Promise<void>): Promise<unknown> {
    const step = this.#steps.then(() =>
      Promise.race([run(), this.#stations.at(-1)?.connection.closed() ?? []].flat()),
    )
    this.#steps = step.catch(ignore)
    return step
  }

  #subscribe({ connection }: Station, subject: string, needed: boolean): Subscription {
    return connection.subscribe(subject, {
      queue: this.#queue,
      callback: (error, message) => {
        if (!error) this.receive(connection, message)
        else if (needed) this.#refused = subject
      },
    })
  }
}

async function drainAll(subscriptions: Subscription[]): Promise<void> {
  await Promise.all(subscriptions.filter((each) => !each.isClosed()).map((each) => each.drain()))
}
