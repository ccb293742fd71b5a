import type { Msg, NatsConnection, Subscription } from 'nats'
import { ignore } from '../../base/awaitable'
import { RegistryError, unanswered } from '../../base/errors'
import { backgroundTimer } from '../../base/time'
import { subscribeSurely } from '../../backends/nats/quota'
import {
  MAX_REQUEST_BYTES,
  newSession,
  Parts,
  replyHeaders,
  SESSION,
} from '../../backends/nats/wire'
import { type Outbox, ReplyChannel } from './replies'

const IDLE_MS = 10_000
const MAX_HELD_BYTES = 4 * MAX_REQUEST_BYTES
/** What an upload counts for at least, which bounds their number too. */
const OVERHEAD_BYTES = 64 * 1024

/** Requests that are too large for one message. The parts after the first come to a subject of their own. */
export class Uploads {
  #heldBytes = 0

  constructor(private readonly outbox: Outbox) {}

  /** Calls `onBody` with the last message, whose reply subject takes the answer. */
  begin(
    connection: NatsConnection,
    first: Msg,
    onBody: (last: Msg, body: Uint8Array) => void,
  ): void {
    const session = newSession(first.subject)
    const { budget } = this.outbox
    const hold = budget.requests.hold()
    const parts = new Parts()
    let bytes = 0
    let subscribed: Promise<Subscription> | undefined
    let hasEnded = false
    this.#heldBytes += OVERHEAD_BYTES

    const end = (): void => {
      if (hasEnded) return
      hasEnded = true
      clearTimeout(idle)
      subscribed?.then((subscription) => subscription.unsubscribe()).catch(ignore)
      hold.release()
      this.#heldBytes -= bytes + OVERHEAD_BYTES
    }
    const receive = (message: Msg): void => {
      if (hasEnded) return
      idle.refresh()
      bytes += message.data.length
      this.#heldBytes += message.data.length
      const channel = new ReplyChannel(this.outbox, connection, message)
      const fail = (error: unknown): void => (end(), channel.fail(error))
      let body: Uint8Array | undefined
      try {
        budget.admit(hold, bytes)
        body = this.#add(parts, message, bytes)
      } catch (error) {
        return fail(error)
      }
      if (!body) {
        const headers = replyHeaders({ [SESSION]: channel.nameOf(session) })
        subscribed ??= subscribeSurely(connection, subscribe, 'a large request')
        return void subscribed.then(() => message.respond('{}', { headers })).catch(fail)
      }
      end()
      onBody(message, body)
    }

    const idle = backgroundTimer(end, IDLE_MS)
    const subscribe = (): Subscription =>
      connection.subscribe(session, { callback: (error, message) => error ?? receive(message) })
    receive(first)
  }

  #add(parts: Parts, message: Msg, bytes: number): Uint8Array | undefined {
    if (bytes > MAX_REQUEST_BYTES) {
      throw new RegistryError(
        'too_large',
        `A request takes ${MAX_REQUEST_BYTES} bytes. Split the call.`,
      )
    }
    if (this.#heldBytes > MAX_HELD_BYTES)
      throw unanswered('The service is busy with other large requests', false)
    try {
      return parts.add(message)
    } catch {
      throw unanswered('The parts of a large request came out of order', false)
    }
  }
}
