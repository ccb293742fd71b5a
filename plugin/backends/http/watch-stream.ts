import { type Deferred, deferred } from '../../base/awaitable'
import { type ErrorInfo, unanswered } from '../../base/errors'
import { startTimer, type Timer } from '../../base/time'
import type { StoreSink } from '../../stores/store'
import { ChangeReceiver, type WireChange } from '../wire-change'
import type { Flight } from './flight'
import type { Requester } from './requester'
import { toError } from './responses'
import { HEARTBEAT_MS, STREAM_TYPE } from './wire'

/** One watch. It outlives the streams that carry it. */
export class Member {
  readonly live: Deferred<void> = deferred()
  /** True once it has had its first snapshot. */
  started = false
  stopped = false
  failures = 0
  /** What starting it again would cost: itself and the entries of its last snapshot. */
  weight = 1
  stream: WatchStream | undefined

  constructor(
    readonly key: string,
    readonly sink: StoreSink,
  ) {}
}

export interface StreamEvents {
  /** The stream no longer carries these, because of an error. */
  lost(members: Member[], error: Error): void
  /** The stream should be replaced by a new one. */
  spent(stream: WatchStream): void
  closed(stream: WatchStream): void
}

/** An event that is no change has few of these fields. */
interface WireEvent extends WireChange {
  /** The index of the key in the request. */
  watch: number
  stale?: boolean
  checksum?: string
}

const LONGEST_GRACE_MS = 3000

/** One request for server-sent events, which carries the watches that it was opened with. */
export class WatchStream {
  readonly members = new Map<Member, ChangeReceiver>()
  readonly #flight: Flight
  #silence: Timer
  #heard = false
  #eventName = ''
  /** The weight of the members that are left, and of what it carries for those that are not. */
  weight = 0
  #waste = 0

  constructor(
    requester: Requester,
    private readonly slots: readonly Member[],
    outline: boolean,
    private readonly timeout: number,
    private readonly events: StreamEvents,
  ) {
    for (const member of slots) {
      member.stream = this
      this.weight += member.weight
      this.members.set(member, new ChangeReceiver(member.sink))
    }
    const keys = slots.map(({ key }) => key)
    this.#flight = requester.post({
      path: '/v1/watch',
      writes: false,
      accept: STREAM_TYPE,
      body: () => JSON.stringify({ keys, initial: true, outline, checksum: true }),
      onLine: (line) => this.#read(line),
    })
    this.#silence = startTimer(() => this.#flight.abort('did not answer in time'), timeout)
    const lose = (error: Error): void => events.lost(this.close(), error)
    this.#flight.done.then(() => lose(unanswered(`${requester.name} ended the watch`, false)), lose)
  }

  /** The service goes on sending its changes, until they outweigh a new start for the others. */
  drop(member: Member): void {
    this.members.delete(member)
    member.stream = undefined
    this.weight -= member.weight
    if (this.members.size === 0) this.close()
    else this.#addWaste(member.weight)
  }

  /** Gives the members that it still carried. None of them hears from it again. */
  close(): Member[] {
    const members = [...this.members.keys()]
    this.members.clear()
    for (const member of members) member.stream = undefined
    clearTimeout(this.#silence)
    this.#flight.abort('is no longer watched')
    this.events.closed(this)
    return members
  }

  #read(line: string): void {
    if (line === '') return this.#noteLife()
    if (line.startsWith('event: ')) this.#eventName = line.slice('event: '.length)
    else if (line.startsWith('data: ')) {
      const event = JSON.parse(line.slice('data: '.length)) as WireEvent
      const member = this.slots[event.watch]
      const receiver = this.members.get(member)
      if (receiver) this.#apply(this.#eventName, event, member, receiver)
      else this.#addWaste(1)
    }
  }

  #noteLife(): void {
    this.#eventName = ''
    // A browser's timer is a number.
    if (this.#heard && typeof this.#silence === 'object') return void this.#silence.refresh()
    this.#heard = true
    clearTimeout(this.#silence)
    const longest = HEARTBEAT_MS + Math.min(this.timeout, LONGEST_GRACE_MS)
    this.#silence = startTimer(() => this.#flight.abort('fell silent'), longest)
  }

  #apply(name: string, event: WireEvent, member: Member, receiver: ChangeReceiver): void {
    if (name === '') receiver.take(event)
    else if (name === 'ready') this.#start(member, receiver)
    else if (name === 'stale') {
      if (event.stale) member.sink.stale()
      // Only a snapshot tells a sink that it is fresh again.
      else this.events.spent(this)
    } else if (name === 'checksum') this.#fail(member, receiver.compare(event.checksum))
    else if (name === 'failed') this.#fail(member, toError(event.error as ErrorInfo, false))
  }

  #fail(member: Member, error: Error | undefined): void {
    if (!error) return
    this.drop(member)
    this.events.lost([member], error)
  }

  #start(member: Member, receiver: ChangeReceiver): void {
    this.weight += 1 + receiver.size - member.weight
    member.weight = 1 + receiver.size
    member.failures = 0
    member.started = true
    receiver.start()
    member.live.resolve()
  }

  #addWaste(weight: number): void {
    this.#waste += weight
    if (this.#waste > this.weight) this.events.spent(this)
  }
}
