import { ignore } from '../../base/awaitable'
import { codeOf, isUnanswered, messageOf, RegistryError } from '../../base/errors'
import { missOf } from '../../backends/nats/answers'
import type { Course } from '../../doors/seneca/nats/client'
import type { Announcement, Host } from '../types'
import type { Channel, Outcome, Sending } from './channel'
import { openClient, type TransportClient } from './transport-client'

const FORBIDDEN =
  "NATS forbids this user the providers' own subjects, so the server picks a provider, whatever " +
  "its health, weight or zone. Give it the rights for one pin from the package's docs/nats.md."

/** By the id under which a listener is registered. */
export function hasOwnSubjects(id: string): boolean {
  return /^nats-[\da-f]{16}$/.test(id)
}

/** One connection to NATS, for all providers there. It lasts until the instance closes. */
export class Bus {
  client: TransportClient | undefined
  /** The pins whose providers this user may not address. */
  readonly forbidden = new WeakSet<object>()
  #opening: Promise<TransportClient> | undefined
  #hasWarned = false

  constructor(private readonly address: Announcement) {}

  open(caller: Host): Promise<TransportClient> {
    return (this.#opening ??= openClient(caller, this.address).then(
      (client) => (this.client = client),
      (error: unknown) => {
        this.#opening = undefined
        throw error
      },
    ))
  }

  forbid({ caller, pin }: Sending): void {
    this.forbidden.add(pin)
    if (!this.#hasWarned) caller.log.warn({ kind: 'registry', notice: FORBIDDEN })
    this.#hasWarned = true
  }

  close(): void {
    this.#opening?.then((client) => client.close(), ignore)
  }
}

/** To one listener, by the subjects that end in its id. One of version 1.0 has none, and nor has `any`. */
export class NatsChannel implements Channel {
  constructor(
    private readonly bus: Bus,
    private readonly id: string | undefined,
    private readonly model: 'consume' | 'observe',
  ) {}

  /** The same way, to whichever listener the server picks. */
  get any(): NatsChannel {
    return new NatsChannel(this.bus, undefined, this.model)
  }

  send(sending: Sending, done: (outcome: Outcome) => void): () => void {
    let isOver = false
    const finish = (outcome: Outcome): void => {
      if (!isOver) queueMicrotask(() => done(outcome))
      isOver = true
    }
    const { client } = this.bus
    if (client) this.#call(client, sending, finish)
    else {
      this.bus.open(sending.caller).then(
        (opened) => isOver || this.#call(opened, sending, finish),
        (error) => finish({ kind: 'unsent', why: messageOf(error) }),
      )
    }
    return () => void (isOver = true)
  }

  close(): void {}

  #call(client: TransportClient, sending: Sending, finish: (outcome: Outcome) => void): void {
    const { caller, message, meta, pin, isRepeat } = sending
    const { bus, model } = this
    const id = bus.forbidden.has(pin) ? undefined : this.id
    const demand = model === 'observe' ? "model: 'observe'" : sending.demand
    if (!id && demand) {
      const why = this.id
        ? "NATS forbids this user the provider's own subjects"
        : 'the provider has no subjects of its own'
      const error = new RegistryError('unsupported', `"${demand}" cannot be honoured: ${why}.`)
      return finish({ kind: 'refused', error })
    }
    const to = id === undefined ? undefined : { pin, model, id }
    const skip = isRepeat ? 'observers' : 'announced'
    const course: Course = { to, skip, meant: to ? undefined : sending.to?.all() }
    const reply = (error: unknown, result: unknown): void => {
      if (!to || missOf(error) !== 'forbidden') return finish(judge(error, result, Boolean(to)))
      bus.forbid(sending)
      this.#call(client, sending, finish)
    }
    if (client.route) client.route(caller, message, reply, meta, course)
    else client.send.call(caller, message, reply, meta)
  }
}

function judge(error: unknown, result: unknown, isAddressed: boolean): Outcome {
  if (!error) return { kind: 'reply', result }
  const miss = missOf(error)
  const isUnsent = isUnanswered(error) || miss !== undefined
  if (isUnsent && codeOf(error) === 'unavailable')
    return {
      kind: 'unsent',
      why: messageOf(error),
      isNobodyThere: isAddressed && miss === 'nobody',
    }
  if (isUnanswered(error))
    return { kind: 'lost', why: `gave no answer (${messageOf(error).split('. ')[0]})` }
  return { kind: 'reply', error }
}
