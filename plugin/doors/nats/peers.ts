import { randomUUID } from 'node:crypto'
import { createInbox, type Msg, type NatsConnection } from 'nats'
import { invalidArgument } from '../../base/errors'
import { sleep } from '../../base/time'
import { parseJson } from '../../remote/nats/wire'

interface Greeting {
  id: string
  exclusive: boolean
  serving: boolean
}

const LISTEN_MS = 250

/**
 * Greets the other services on a subject, and throws where sharing it would split the tree. Of two
 * that start together, one goes on. It answers later greetings for as long as the connection lasts.
 */
export async function claimSubject(
  connection: NatsConnection,
  subject: string,
  exclusive: boolean,
  inboxPrefix: string | undefined,
): Promise<void> {
  const self: Greeting = { id: randomUUID(), exclusive, serving: false }
  const rivals: Greeting[] = []

  function hear(error: unknown, message: Msg): void {
    const peer = error ? undefined : greetingIn(message)
    if (!peer || peer.id === self.id) return
    if (!self.serving && (exclusive || peer.exclusive)) rivals.push(peer)
    if (message.reply) message.respond(JSON.stringify(self))
  }

  const hello = `${subject}.service.hello`
  const reply = createInbox(inboxPrefix)
  connection.subscribe(hello, { callback: hear })
  const answers = connection.subscribe(reply, { callback: hear })
  connection.publish(hello, JSON.stringify(self), { reply })
  await connection.flush()
  await sleep(LISTEN_MS)
  // A stalled event loop runs timers before it reads its sockets.
  await connection.flush()
  answers.unsubscribe()

  if (rivals.some((peer) => peer.serving || peer.id < self.id)) {
    throw invalidArgument(
      `Another registry service listens on ${subject}.*, and ${exclusive ? 'this' : 'that'} one keeps its ` +
        'tree in memory, so the tree would split. Give both a shared store, or use another subject.',
    )
  }
  self.serving = true
}

function greetingIn(message: Msg): Greeting | undefined {
  try {
    const greeting = parseJson(message.data) as Greeting
    return typeof greeting.id === 'string' ? greeting : undefined
  } catch {
    return undefined
  }
}
