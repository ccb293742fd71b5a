import type { Msg, NatsConnection, Subscription } from 'nats'
import { isPromise } from '../../base/awaitable'
import { unanswered } from '../../base/errors'
import { readTooLarge } from '../../base/limits'
import { backgroundTimer, steadyNow, type Timer } from '../../base/time'
import { subscribeSurely } from '../../backends/nats/quota'
import { LONG_HOLD_MS, WATCH_HOLD_MS } from '../../backends/nats/wire'
import { checksumsOf } from '../../dispatch/watch/checksums'
import type { Watcher } from '../../dispatch/watch/watcher'
import { type Outbox, ReplyChannel } from './replies'

/** A client that has not asked for this long is taken to be dead. */
const FORGET_MS = 10_000
/** Beyond this, changes wait in the watcher, which merges them. */
const REPLY_LENGTH = 256 * 1024

/** One client's watch. Its changes stay in the watcher until the client asks for them. */
export class Session {
  #watcher: Watcher | undefined
  #subscription: Subscription | undefined
  #waiting: ReplyChannel | undefined
  #checksum: (() => string | undefined) | undefined
  #toldStale = false
  #asksForRoom = false
  #timer: Timer | undefined
  #state: 'opening' | 'leaving' | 'open' | 'ended' = 'opening'

  constructor(
    private readonly outbox: Outbox,
    readonly connection: NatsConnection,
    private readonly subjects: { own: string; pulse: string | undefined },
    private readonly onEnd: () => void,
  ) {}

  get isAsked(): boolean {
    return this.#waiting !== undefined
  }

  /** The first reply is the whole snapshot. */
  async start(watching: Promise<Watcher>, channel: ReplyChannel, deadline: number): Promise<void> {
    const { connection, outbox } = this
    const subscribe = (): Subscription =>
      connection.subscribe(this.subjects.own, {
        callback: (error, message) => (error ? this.end() : this.#receive(message)),
      })
    try {
      const watcher = (this.#watcher = await watching)
      this.#subscription = await subscribeSurely(connection, subscribe, 'this watch')
      await outbox.budget.replies.take(0, deadline)
      if (this.#state === 'ended' || watcher.stopped) throw watcher.failure ?? stopping()
      this.#checksum = checksumsOf(watcher)
      this.#answer(
        watcher,
        channel,
        wholeBranch(watcher, outbox.budget.largest),
        this.subjects.pulse,
      )
      if (this.#state === 'leaving') return this.end()
      this.#state = 'open'
      void this.#follow(watcher)
    } catch (error) {
      this.end()
      throw error
    }
  }

  /** As `end`, but a client that is opening the watch gets its snapshot first. */
  leave(): void {
    if (this.#state === 'opening') this.#state = 'leaving'
    else if (this.#state === 'open') this.end()
  }

  end(failure: unknown = stopping()): void {
    this.#state = 'ended'
    clearTimeout(this.#timer)
    this.#watcher?.stop()
    this.#subscription?.unsubscribe()
    this.#waiting?.fail(failure)
    this.#waiting = undefined
    this.onEnd()
  }

  async #follow(watcher: Watcher): Promise<void> {
    while (!watcher.stopped) {
      await watcher.news()
      // Waits out the turn, so that the changes of one commit travel together.
      if (this.#waiting) await new Promise(setImmediate)
      this.#tellNews()
    }
    if (this.#state !== 'ended') this.end(watcher.failure)
  }

  #receive(message: Msg): void {
    // The only other request is `{}`. Whatever else a client says ends its watch.
    if (message.data.length > 2) return this.end()
    this.#waiting = new ReplyChannel(this.outbox, this.connection, message)
    this.#after(this.subjects.pulse ? LONG_HOLD_MS : WATCH_HOLD_MS, () => this.#tell())
    this.#tellNews()
  }

  #tellNews(): void {
    const [watcher, channel] = [this.#watcher, this.#waiting]
    if (!channel || !watcher || (!watcher.isBehind && watcher.stale === this.#toldStale)) return
    if (this.#asksForRoom) return
    const room = this.outbox.budget.replies.take(0, steadyNow() + FORGET_MS)
    if (!isPromise(room)) return this.#tell()
    this.#asksForRoom = true
    void room
      .then(() => ((this.#asksForRoom = false), this.#tell()))
      .catch((error) => this.end(error))
  }

  #tell(): void {
    const [watcher, channel] = [this.#watcher, this.#waiting]
    this.#waiting = undefined
    if (watcher && channel) this.#answer(watcher, channel, nextChanges(watcher))
  }

  #answer(watcher: Watcher, channel: ReplyChannel, changes: string[], pulse?: string): void {
    // A client takes the end of staleness to mean that it has caught up.
    this.#toldStale = watcher.stale || (this.#toldStale && watcher.isBehind)
    const head = JSON.stringify({
      session: channel.nameOf(this.subjects.own),
      stale: this.#toldStale,
      pulse: pulse && channel.nameOf(pulse),
      checksum: this.#checksum?.(),
    })
    channel.send(`${head.slice(0, -1)},"changes":[${changes.join(',')}]}`)
    this.#after(FORGET_MS, () => this.end())
  }

  #after(ms: number, run: () => void): void {
    clearTimeout(this.#timer)
    this.#timer = backgroundTimer(run, ms)
  }
}

/** A `set` for each key. What has changed since the watcher began is folded in. */
function wholeBranch(watcher: Watcher, largest: number): string[] {
  const sets = new Map<string, string>()
  for (let length = 0, change; (change = watcher.take());) {
    if (change.type === 'remove') sets.delete(change.key)
    else {
      const json = JSON.stringify(change)
      sets.set(change.key, json)
      if ((length += json.length) > largest) throw readTooLarge(largest)
    }
  }
  return [...sets.values()]
}

function nextChanges(watcher: Watcher): string[] {
  const changes: string[] = []
  for (let length = 0; watcher.isBehind && length <= REPLY_LENGTH;) {
    const json = JSON.stringify(watcher.take())
    changes.push(json)
    length += json.length
  }
  return changes
}

function stopping(): Error {
  return unanswered('The service ended this watch', false)
}
