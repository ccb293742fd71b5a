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
  /** Whether it has lost its store. Version 1.0 does not say. */
  lost?: boolean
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
  /** When each service that has its store was last heard, by its id. */
  readonly #fitPeers = new Map<string, number>()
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

  /** Whether this service has lost its store, and another has not. */
  get shouldStandAside(): boolean {
    for (const [id, heardAt] of this.#fitPeers)
      if (steadyNow() - heardAt > PEER_MEMORY_MS) this.#fitPeers.delete(id)
    return this.#self.lost === true && this.#fitPeers.size > 0
  }

  noteStore(isLost: boolean): void {
    this.#self.lost = isLost || undefined
    if (isLost) this.#greet?.()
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

  #note({ id, serving, lost }: Greeting): void {
    if (id === this.#self.id || !this.#self.lost) return
    if (serving && !lost) this.#fitPeers.set(id, steadyNow())
    else this.#fitPeers.delete(id)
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
    return { id, exclusive: exclusive === true, serving: serving === true, lost: lost === true }
  } catch {
    return undefined
  }
}
