import { closedError, unanswered } from '../../base/errors'
import { nextTurn } from '../../base/next-turn'
import { backoff, Naps, startTimer, steadyNow } from '../../base/time'
import type { StoreSink } from '../../stores/store'
import { FREE_STREAMS, type Requester } from './requester'
import { Member, type StreamEvents, WatchStream } from './watch-stream'

/** Even with the longest keys, a stream's request then fits the megabyte that proxies allow. */
const STREAM_KEYS = 500

/**
 * Any number of watches on a few streams. A stream cannot be added to, since behind a load balancer
 * a second request may reach another replica. So small streams are closed and opened again as one.
 * Each start is from a whole snapshot, so no gap goes unnoticed.
 */
export class Watches {
  readonly #members = new Set<Member>()
  readonly #streams = new Set<WatchStream>()
  readonly #naps = new Naps()
  #waiting: Member[] = []

  readonly #events: StreamEvents = {
    lost: (members, error) => void this.#recover(members, error),
    spent: (stream) => this.#enqueue(stream.close()),
    closed: (stream) => this.#streams.delete(stream),
  }

  constructor(
    private readonly requester: Requester,
    private readonly timeout: number,
    /** Whether these watches ask for outlines. */
    private readonly outline: boolean,
  ) {}

  /** Resolves, once the sink has its snapshot, to the function that ends the watch. */
  async add(key: string, sink: StoreSink, deadline: number): Promise<() => void> {
    if (this.#naps.ended) throw closedError()
    const member = new Member(key, sink)
    const late = (): void =>
      member.live.reject(unanswered(`${this.requester.name} did not answer in time`, false))
    const timer = startTimer(late, deadline - steadyNow())
    this.#members.add(member)
    this.#enqueue([member])
    try {
      await member.live.promise
      return () => this.#stop(member)
    } catch (error) {
      this.#stop(member)
      throw error
    } finally {
      clearTimeout(timer)
    }
  }

  close(): void {
    this.#naps.end()
    for (const stream of this.#streams) stream.close()
    for (const member of this.#members) member.live.reject(closedError())
  }

  #stop(member: Member): void {
    member.stopped = true
    this.#members.delete(member)
    member.stream?.drop(member)
  }

  #enqueue(members: Member[]): void {
    if (this.#waiting.length === 0) nextTurn(() => this.#openWaiting())
    for (const member of members) this.#waiting.push(member)
  }

  #openWaiting(): void {
    const members = this.#waiting.filter((member) => !member.stopped)
    this.#waiting = []
    if (this.#naps.ended || members.length === 0) return
    this.#absorbInto(members)
    while (members.length > 0) {
      const slots = members.splice(0, STREAM_KEYS)
      this.#streams.add(
        new WatchStream(this.requester, slots, this.outline, this.timeout, this.#events),
      )
    }
  }

  /**
   * Takes the lightest stream, and then each that is no heavier than what it has, so that a watch
   * moves only a few times. The old stream ends first, or it could run ahead of the new snapshot.
   */
  #absorbInto(members: Member[]): void {
    const roomy = [...this.#streams].filter((stream) => stream.members.size <= STREAM_KEYS / 2)
    if (roomy.length < FREE_STREAMS) return
    let weight = 0
    for (const stream of roomy.sort((a, b) => a.weight - b.weight)) {
      if (FREE_STREAMS > 0 && weight > 0 && stream.weight > weight) return
      weight += stream.weight
      members.push(...stream.close())
    }
  }

  async #recover(members: Member[], error: Error): Promise<void> {
    const started = members.filter((member) => member.started)
    for (const member of members) if (!member.started) member.live.reject(error)
    if (started.length === 0) return
    for (const member of started) member.sink.stale()
    await this.#naps.take(
      backoff(Math.min(...started.map((member) => member.failures++)), 25, 1000),
    )
    this.#enqueue(started)
  }
}
