import { randomUUID } from 'node:crypto'
import { createInbox, type Msg, type NatsConnection } from 'nats'
import { type Deferred, deferred, ignore } from '../../base/awaitable'
import { codeOf, invalidArgument, messageOf, RegistryError } from '../../base/errors'
import { backgroundTimer, byDeadline, Naps, steadyNow } from '../../base/time'
import type { NatsSettings } from '../../backends/nats/options'
import { fieldsOf, headerOf, isNoResponders, REPLY, REPLY_HEADERS } from '../../backends/nats/wire'
import type { Dispatcher } from '../../dispatch/dispatcher'
import { answerChallenge, type Ask, type Proof, proveSameTree, STEPS } from './tree-proof'

interface Greeting {
  /** Names the tree's owner, and sorts by the time when it first listened. */
  id: string
  exclusive: boolean
  serving: boolean
  /** The stores that it has lost, if any. */
  lost?: number[]
}

/** Publishes on the subject that all services of the registry hear. */
type Say = (body: object) => void

const LISTEN_MS = 250
/** For a subscriber that NATS knows of but that is slow to answer, or is only a monitor. */
const SLOW_PEER_MS = 3000
/** The two sides of a NATS cluster can meet again with no new connection. */
const GREET_EVERY_MS = 10_000

/** A service that has lost its store greets every second. */
const PEER_MEMORY_MS = 2500

/** One instance may listen twice, with two pins, and is no rival to itself. */
const IDS = new WeakMap<object, string>()

/** A service's right to its subject, which it shares only with services that hold the same tree. */
export class Claim {
  readonly #self: Greeting
  /** By id, the services that were heard while this one had lost a store. */
  readonly #peers = new Map<string, { heardAt: number; lost: number[] }>()
  /** By id, each comparison of trees that is under way or has succeeded. */
  readonly #comparisons = new Map<string, Promise<void>>()
  /** By the nonce of their challenge. */
  readonly #awaited = new Map<string, Deferred<Proof>>()
  #greet: (() => void) | undefined

  constructor(
    private readonly settings: NatsSettings,
    private readonly owner: Dispatcher,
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
    const [naps, patience] = [new Naps(), new Naps()]
    const hello = `${this.settings.subject}.service.hello`
    const reply = createInbox(this.settings.inboxPrefix)
    const say: Say = (body) => {
      if (!connection.isClosed()) connection.publish(hello, JSON.stringify(body), { reply })
    }
    /** Those that were heard before this one serves, and that it must match. */
    const seniors = new Map<string, Greeting>()

    // Each side judges by the same two greetings, so exactly one has to prove itself.
    const hear = (message: Msg, own: Greeting): void => {
      const body = fieldsOf(message)
      const peer = greetingIn(body)
      if (peer || isNoResponders(message)) patience.end()
      if (!peer) return this.#hearOfProof(body, message, connection)
      message.respond(JSON.stringify(own), { headers: REPLY_HEADERS })
      this.#note(peer)
      if (!isJunior(own, peer)) return
      if (!greeting.serving) return void seniors.set(peer.id, peer)
      this.#compare(peer, say).catch((error) => {
        // A comparison that could not be made is tried again at the next greeting.
        if (codeOf(error) !== 'invalid_argument' || connection.isClosed()) return
        self.serving = false
        void connection.close()
      })
    }

    connection.subscribe(hello, {
      callback: (error, message) => error ?? (headerOf(message, REPLY) || hear(message, self)),
    })
    connection.subscribe(reply, { callback: (error, message) => error ?? hear(message, greeting) })
    say(greeting)
    // One that was serving until its connection broke goes on at once.
    if (!greeting.serving) {
      void connection.closed().then(() => [naps, patience].forEach((each) => each.end()))
      await Promise.all([naps.take(LISTEN_MS), patience.take(SLOW_PEER_MS)])
      // A stalled event loop runs timers before it reads its sockets.
      await connection.flush()
      while (seniors.size > 0) {
        const heard = [...seniors.values()]
        seniors.clear()
        await this.#matchSeniors(heard, say)
      }
    }
    greeting.serving = true
    self.serving = true
    this.#greet = () => say(self)
    const greetLater = (): void =>
      void backgroundTimer(() => connection.isClosed() || (say(self), greetLater()), GREET_EVERY_MS)
    greetLater()
  }

  /** Those that serve have matched each other, so one of them is proof enough. */
  async #matchSeniors(seniors: Greeting[], say: Say): Promise<void> {
    const serving = seniors.filter((peer) => peer.serving)
    const comparisons = (serving.length > 0 ? serving : seniors).map((peer) =>
      this.#compare(peer, say),
    )
    await Promise.any(comparisons).catch(({ errors }: AggregateError) => {
      throw errors.find((error) => codeOf(error) === 'invalid_argument') ?? errors[0]
    })
  }

  #compare(peer: Greeting, say: Say): Promise<void> {
    const { id } = peer
    const known = this.#comparisons.get(id)
    if (known) return known
    const comparison = this.#prove(peer, say).catch((error: unknown) => {
      this.#comparisons.delete(id)
      throw this.#refusal(error)
    })
    this.#comparisons.set(id, comparison)
    return comparison
  }

  async #prove(peer: Greeting, say: Say): Promise<void> {
    if (this.#self.exclusive || peer.exclusive)
      throw invalidArgument(
        `${this.#self.exclusive ? 'this' : 'that'} one keeps its tree in memory`,
      )
    const ask: Ask = (challenge) => {
      const answer = deferred<Proof>()
      this.#awaited.set(challenge.nonce, answer)
      say({ to: peer.id, ...challenge })
      const silence = (): Error => new Error('It does not answer, as if it were frozen or older.')
      return byDeadline(answer.promise, steadyNow() + SLOW_PEER_MS, silence, true).finally(() =>
        this.#awaited.delete(challenge.nonce),
      )
    }
    await proveSameTree(this.owner.places, ask, this.owner.timeout)
  }

  /** Takes a challenge to this service, or the answer to one of its own. */
  #hearOfProof(body: Record<string, unknown>, message: Msg, connection: NatsConnection): void {
    const { to, nonce } = body
    if (typeof nonce !== 'string' || !/^[\da-f-]{36}$/.test(nonce)) return
    if (to === undefined) return this.#awaited.get(nonce)?.resolve(body as Proof)
    const step = STEPS.find((each) => each === body.step)
    if (to !== this.#self.id || !step) return
    answerChallenge(this.owner.places, { nonce, step })
      .then((proof) => {
        const answer = JSON.stringify({ nonce, ...proof })
        if (!connection.isClosed()) message.respond(answer, { headers: REPLY_HEADERS })
      })
      .catch(ignore)
  }

  #note({ id, serving, lost = [] }: Greeting): void {
    if (id === this.#self.id || !this.#self.lost) return
    if (serving) this.#peers.set(id, { heardAt: steadyNow(), lost })
    else this.#peers.delete(id)
    this.onPeer()
  }

  #refusal(error: unknown): Error {
    const other = `Another registry service listens on ${this.settings.subject}.*`
    if (codeOf(error) === 'invalid_argument') {
      return invalidArgument(
        `${other}, and ${messageOf(error)}, so the tree would split. ` +
          'Give both one shared store, or use another subject.',
      )
    }
    return new RegistryError(
      'unavailable',
      `${other}. This one waits until both are known to hold the same tree, or that one stops. ${messageOf(error)}`,
    )
  }
}

/** A newcomer is junior to one that serves, and otherwise the younger to the older. */
function isJunior(self: Greeting, peer: Greeting): boolean {
  if (peer.id === self.id) return false
  return peer.serving === self.serving ? peer.id < self.id : peer.serving
}

function greetingIn({
  id,
  exclusive,
  serving,
  lost,
}: Record<string, unknown>): Greeting | undefined {
  if (typeof id !== 'string') return undefined
  const stores = Array.isArray(lost) ? lost.map(Number) : undefined
  return { id, exclusive: exclusive === true, serving: serving === true, lost: stores }
}
