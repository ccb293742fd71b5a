import { randomUUID } from 'node:crypto'
import type { Msg, NatsConnection, Subscription } from 'nats'
import { ignore } from '../../base/awaitable'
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

/** One name for all, so that a message has one taker even where pins overlap. */
const QUEUE_GROUP = 'seneca'

/** A listener's subscriptions, on one connection after another. */
export class Subscriptions {
  readonly #queue: string
  #connection: NatsConnection | undefined
  #shared: Subscription[] = []
  #own: Subscription[] = []
  #refused: string | undefined
  #isSharing = true
  #steps: Promise<unknown> = Promise.resolve()

  constructor(
    private readonly plan: SubscriptionPlan,
    private readonly receive: (connection: NatsConnection, message: Msg) => void,
  ) {
    // A group of its own, so that an observer gets one copy even where its subjects overlap.
    this.#queue = plan.observes ? `observer-${randomUUID()}` : QUEUE_GROUP
  }

  /** Gives a subject that it needs and that the server refused, if there is one. */
  async open(connection: NatsConnection): Promise<string | undefined> {
    const { ownSubjects = [], micro, companion } = this.plan
    this.#connection = connection
    this.#refused = undefined
    this.#shared = []
    this.#own = ownSubjects.map((subject) => this.#subscribe(connection, subject, false))
    await this.#step(() => this.#enter(connection, () => companion?.join(connection)))
    this.#own.push(...micro.subscribe(connection, this.#queue))
    await connection.flush()
    return this.#refused
  }

  share(isSharing: boolean): void {
    const { companion } = this.plan
    const change = async (): Promise<void> => {
      if (isSharing === this.#isSharing) return
      this.#isSharing = isSharing
      const connection = this.#connection
      if (!isSharing) return this.#withdraw()
      if (!connection || connection.isClosed()) return companion?.return()
      await this.#enter(connection, () => companion?.return())
    }
    this.#step(change).catch(ignore)
  }

  /** Resolves when no more messages will come. */
  async drain(): Promise<void> {
    await this.#step(() => this.#withdraw())
    await drainAll(this.#own)
  }

  async #enter(connection: NatsConnection, tell: () => Promise<void> | undefined): Promise<void> {
    const { subjects, pinSubjects = [] } = this.plan
    if (!this.#isSharing) return tell()
    // Others may send here as soon as they hear of a pin. On `subjects`, it must first know theirs.
    this.#shared = pinSubjects.map((each) => this.#subscribe(connection, each.subject, each.needed))
    await tell()
    this.#shared.push(...subjects.map((subject) => this.#subscribe(connection, subject, true)))
  }

  async #withdraw(): Promise<void> {
    await this.plan.companion?.leave()
    await drainAll(this.#shared.splice(0))
  }

  /** One at a time. The client leaves a drain unsettled when its connection ends. */
  #step(run: () => Promise<void>): Promise<unknown> {
    const step = this.#steps.then(() =>
      Promise.race([run(), this.#connection?.closed() ?? []].flat()),
    )
    this.#steps = step.catch(ignore)
    return step
  }

  #subscribe(connection: NatsConnection, subject: string, needed: boolean): Subscription {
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
