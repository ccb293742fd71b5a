import { randomUUID } from 'node:crypto'
import { createInbox, type Msg, type NatsConnection } from 'nats'
import { invalidArgument } from '../../base/errors'
import { Naps, steadyNow } from '../../base/time'
import type { NatsSettings } from '../../backends/nats/options'
import { isNoResponders, parseJson, REPLY_HEADERS } from '../../backends/nats/wire'

interface Greeting {
  /** Names the tree's owner, and sorts by the time when it first listened. */
  id: string
  exclusive: boolean
  serving: boolean
  /** The stores that it has lost, if any. Version 1.0 does not say. */
  lost?: number[]
}

const LISTEN_MS = 250
/** For a subscriber that NATS knows of but that is slow to answer, or is only a monitor. */
const SLOW_PEER_MS = 3000

/** A service that has lost its store greets every second. */
const PEER_MEMORY_MS = 2500

/** One instance may listen twice, with two pins, and is no rival to itself. */
const IDS = new WeakMap<object, string>()

/** A service's right to its subject, which it cannot share where either tree is in memory. */
export class Claim {
  readonly #self: Greeting
  /** By id, the services that were heard while this one had lost a store. */
  readonly #peers = new Map<string, { heardAt: number; lost: number[] }>()
  #greet: (() => void) | undefined

  constructor(
    private readonly settings: NatsSettings,
    owner: { exclusive: boolean },
    private readonly onPeer: () => void,
  ) {
    const id = IDS.get(owner) ?? `${Date.now()}-${randomUUID()}`
    IDS.set(owner, id)
    this.#self = { id, exclusive: owner.exclusive, serving: false }
  }

  /** Whether another service has every store that this one has, and more. */
  get shouldStandAside(): boolean {
    for (const [id, { heardAt }] of this.#peers)
      if (steadyNow() - heardAt > PEER_MEMORY_MS) this.#peers.delete(id)
    const own = this.#self.lost ?? []
    return [...this.#peers.values()].some(
      ({ lost }) => lost.length < own.length && lost.every((store) => own.includes(store)),
    )
  }

  noteLost(stores: number[]): void {
    this.#self.lost = stores.length > 0 ? stores : undefined
    if (this.#self.lost) this.#greet?.()
  }

  /**
   * Greets the other services, and throws if this one must give way. It answers their greetings for
   * as long as the connection lasts, and ends the connection if it has to give way later.
   */
  async assert(connection: NatsConnection): Promise<void> {
    const self = this.#self
    const greeting = { ...self }
    const patience = new Naps()
    let beaten = false

    // Each side judges by the same two greetings, so exactly one gives way.
    const hear = (message: Msg, own: Greeting): void => {
      const peer = greetingIn(message)
      if (peer || isNoResponders(message)) patience.end()
      if (!peer) return
      message.respond(JSON.stringify(own), { headers: REPLY_HEADERS })
      this.#note(peer)
      if (!mustGiveWay(own, peer)) return
      beaten = true
      if (self.serving) void connection.close()
      self.serving = false
    }

    const hello = `${this.settings.subject}.service.hello`
    const reply = createInbox(this.settings.inboxPrefix)
    connection.subscribe(hello, { callback: (error, message) => error ?? hear(message, self) })
    connection.subscribe(reply, { callback: (error, message) => error ?? hear(message, greeting) })
    connection.publish(hello, JSON.stringify(greeting), { reply })
    // One that was serving until its connection broke goes on at once.
    if (!greeting.serving) {
      const naps = new Naps()
      void connection.closed().then(() => [naps, patience].forEach((each) => each.end()))
      await Promise.all([naps.take(LISTEN_MS), patience.take(SLOW_PEER_MS)])
      // A stalled event loop runs timers before it reads its sockets.
      await connection.flush()
    }
    if (beaten) throw this.#wouldSplit()
    greeting.serving = true
    self.serving = true
    this.#greet = () =>
      connection.isClosed() || connection.publish(hello, JSON.stringify(self), { reply })
  }

  #note({ id, serving, lost = [] }: Greeting): void {
    if (id === this.#self.id || !this.#self.lost) return
    if (serving) this.#peers.set(id, { heardAt: steadyNow(), lost })
    else this.#peers.delete(id)
    this.onPeer()
  }

  #wouldSplit(): Error {
    const which = this.#self.exclusive ? 'this' : 'that'
    return invalidArgument(
      `Another registry service listens on ${this.settings.subject}.*, and ${which} one keeps its ` +
        'tree in memory, so the tree would split. Give both a shared store, or use another subject.',
    )
  }
}

/** A newcomer gives way to one that serves, and otherwise the younger to the older. */
function mustGiveWay(self: Greeting, peer: Greeting): boolean {
  if (peer.id === self.id || !(self.exclusive || peer.exclusive)) return false
  return peer.serving === self.serving ? peer.id < self.id : peer.serving
}

function greetingIn(message: Msg): Greeting | undefined {
  try {
    const { id, exclusive, serving, lost } = parseJson(message.data) as Record<string, unknown>
    if (typeof id !== 'string') return undefined
    const stores = Array.isArray(lost) ? lost.map(Number) : undefined
    return { id, exclusive: exclusive === true, serving: serving === true, lost: stores }
  } catch {
    return undefined
  }
}
