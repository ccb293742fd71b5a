import { connect, type Socket } from 'node:net'
import { messageOf } from '../../base/errors'
import { isRecord } from '../../base/values'
import { toJson } from '../../doors/seneca/nats/meta'
import type { Address } from '../types'
import { afterLastLook, type Channel, type Outcome, type Sending } from './channel'
import { fieldsOf, providerError, resultOf } from './wire'

/** A provider that is closing writes this line. Seneca's own client logs it, and goes on. */
export const GOODBYE = { kind: 'goodbye' }

const KEEP_ALIVE_MS = 10_000

interface Call {
  sending: Sending
  done: (outcome: Outcome) => void
}

/** seneca-transport's `tcp` wire. Its own client tells of no failure, and waits for ever to connect. */
export class TcpChannel implements Channel {
  readonly #lines = new Set<Line>()

  constructor(
    private readonly address: Address,
    private readonly instance: string,
  ) {}

  send(sending: Sending, done: (outcome: Outcome) => void): () => void {
    const { id, start } = sending.meta
    const act = fieldsOf(sending, false)
    const [origin, time] = [this.instance, { client_sent: start }]
    const text = toJson({ id, kind: 'act', origin, track: [origin], time, act, sync: true })
    let line = [...this.#lines].at(-1)
    if (!line?.takes(id)) {
      line?.retire()
      const fresh = (line = new Line(this.address, sending.connectMs, () =>
        this.#lines.delete(fresh),
      ))
      this.#lines.add(fresh)
    }
    return line.send(id, text, { sending, done })
  }

  close(): void {
    for (const line of this.#lines) line.close()
  }
}

/** One connection, and the calls that wait on it. */
class Line {
  readonly #socket: Socket
  readonly #calls = new Map<string, Call>()
  #isRetired = false

  constructor({ host, port }: Address, connectMs: number, onClose: () => void) {
    const keepAlive = { keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS }
    const socket = (this.#socket = connect({
      host,
      port: port as number,
      noDelay: true,
      ...keepAlive,
    }))
    const stopTimer = afterLastLook(connectMs, () => {
      if (socket.connecting) socket.destroy(new Error('ETIMEDOUT'))
    })
    let [isConnected, why] = [false, 'closed']
    socket.once('connect', () => (isConnected = true))
    socket.on('error', (error: NodeJS.ErrnoException) => (why = error.code ?? messageOf(error)))
    socket.once('close', () => {
      stopTimer()
      onClose()
      for (const { done } of this.#calls.values())
        done(isConnected ? { kind: 'lost', why: `broke off (${why})` } : { kind: 'unsent', why })
      this.#calls.clear()
    })
    let begun = ''
    socket.setEncoding('utf8').on('data', (chunk: string) => {
      const lines = chunk.split('\n')
      lines[0] = begun + lines[0]
      begun = lines.pop() as string
      for (const text of lines) this.#receive(text)
    })
  }

  takes(id: string): boolean {
    return (
      !this.#isRetired &&
      this.#socket.writable &&
      !this.#socket.readableEnded &&
      !this.#calls.has(id)
    )
  }

  send(id: string, text: string, call: Call): () => void {
    const socket = this.#socket
    this.#calls.set(id, call)
    // The messages of one turn leave in one write.
    if (socket.writableCorked === 0) {
      socket.cork()
      process.nextTick(() => socket.uncork())
    }
    socket.write(`${text}\n`)
    return () => {
      // The connection may be the dead part, so the next message gets a new one.
      if (this.#calls.delete(id)) this.retire()
    }
  }

  /** Closes once the calls under way have ended. */
  retire(): void {
    this.#isRetired = true
    if (this.#calls.size === 0) this.close()
  }

  close(): void {
    this.#socket.destroy()
  }

  #receive(text: string): void {
    let answer: unknown
    try {
      answer = JSON.parse(text)
    } catch {
      return void this.#socket.destroy(new Error('an answer that is no JSON'))
    }
    if (!isRecord(answer)) return
    if (answer.kind === GOODBYE.kind) return this.retire()
    const { id, error, res } = answer
    const call = this.#calls.get(id as string)
    if (!call) return
    this.#calls.delete(id as string)
    if (this.#isRetired) this.retire()
    if (!error) return call.done(resultOf(call.sending, res))
    call.done({ kind: 'reply', error: providerError(isRecord(error) ? error : { message: error }) })
  }
}
