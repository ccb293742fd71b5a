import { codeOf, describe, invalidArgument, isUnanswered } from '../../../base/errors'
import { ROOT } from '../../../base/keys'
import { backgroundTimer } from '../../../base/time'
import { natsBackend } from '../../../backends/nats'
import { missOf } from '../../../backends/nats/answers'
import { Caller } from '../../../backends/nats/caller'
import type { Envelope } from '../../../commands/command'
import { isCommandName } from '../../../commands/table'
import { Dispatcher } from '../../../dispatch/dispatcher'
import { parseLimits, parseTimeout } from '../../../setup/options'
import { asRelay } from '../action-errors'
import { answer, onClose } from '../actions'
import type { Model } from '../model'
import { isSenecasOwn, isWildcard, Pin, Pins } from '../pins'
import { traceSending } from '../tracing'
import { type Action, type Message, type Meta, type Reply, type Seneca, SENDING } from '../types'
import { Board } from './board'
import { Courier, type Delivery } from './courier'
import { reviveReply } from './entities'
import { commandMeta, GRACE_MS, LONGEST_TIMEOUT, takeCustom, type WireMeta, wireMeta } from './meta'
import { Posting } from './posting'
import { noteClient } from './relays'
import { settingsOf } from './settings'
import { plainName, Subjects } from './subjects'

/** So that a registry call ends with its own code, which says whether it may have written. */
const HEAD_START_MS = 20

/** Where discovery wants a message to go. With no `to`, it goes as any other does. */
export interface Course {
  to?: { pin: Pin; model: Model; id: string }
  skip: WireMeta['skip']
  meant?: WireMeta['meant']
}

export interface NatsClient {
  send: Action
  /** For discovery. A direct message that found nobody has an error with a `Miss`. */
  route(caller: Seneca, message: Message, reply: Reply, meta: Meta, course?: Course): void
}

export function client(seneca: Seneca, config: Message): NatsClient {
  const settings = settingsOf(config)
  const given = new Pins(seneca, config).each
  const pins = given.length > 0 ? given : [new Pin(seneca, {})]
  const limits = parseLimits(config.limits)
  const timeout = parseTimeout(config.timeout)
  const board = new Board(seneca, settings.inboxPrefix)
  const needsBoard = pins.some(({ fields }) => fields.role !== 'registry')
  const caller = new Caller(settings, needsBoard ? board : undefined)
  const guesses = pins.flatMap((pin) => [new Posting(pin, 'consume'), new Posting(pin, 'observe')])
  const courier = new Courier(caller, new Subjects(settings.subject), board, guesses)
  // The registry's own commands get its checks and its order of writes, as with a nats:// store.
  const backend = natsBackend(caller, settings.subject, timeout)
  const registry = new Dispatcher(backend, { limits, timeout, namespace: ROOT, ttl: undefined })
  onClose(seneca, () => registry.close())
  noteClient(seneca, config.id, settings)

  function timeoutOf(message: Message, meta: Meta): number {
    const own = config.timeout === undefined || message.timeout$ !== undefined ? Infinity : timeout
    return Math.max(1, Math.min(own, meta.timeout, LONGEST_TIMEOUT))
  }

  const route: NatsClient['route'] = (sender, message, reply, meta, course) => {
    const ms = timeoutOf(message, meta)
    if (message.role === 'registry' && isCommandName(message.cmd))
      return sendCommand(registry, message, reply, meta, ms)
    if (message.role === 'registry' && !plainName(message.cmd))
      return reply(invalidArgument(`The registry has no command ${describe(message.cmd)}.`))
    const began = performance.now()
    const finish = ({ reply: result, error, custom }: Delivery): void => {
      takeCustom(meta, custom)
      if (!error) return reply(null, reviveReply(sender, result, message))
      const hasNoAction = missOf(error) === 'declined' && codeOf(error) === 'invalid_argument'
      if (hasNoAction && meta.dflt != null && !course) return reply(null, meta.dflt)
      const isTimeout = performance.now() - began >= meta.timeout - HEAD_START_MS
      // Seneca's own `action_timeout` is about to come, as on its own transports.
      if (isTimeout && isUnanswered(error) && codeOf(error) === 'outcome_unknown')
        backgroundTimer(() => reply(error), GRACE_MS)
      else reply(error)
    }
    const header = wireMeta(meta, ms)
    header.skip = course?.skip
    header.meant = course?.meant
    const to = message.role === 'registry' ? undefined : course?.to
    const delivery = to
      ? courier.deliverTo(message, header, postingOf(to), to.id)
      : courier.deliver(message, header)
    void delivery.then(finish, reply)
  }

  const send: Action = function (message, reply, meta) {
    const isOwn = isSenecasOwn(message.role === undefined ? message : { role: message.role })
    // A client with no pin is the prior of every action, and gets what no action takes.
    if (meta.local || (isOwn && (meta.prior ?? meta.dflt))) return void this.prior(message, reply)
    if (isOwn)
      return reply(
        invalidArgument("A message with a role or sys of Seneca's own never crosses NATS."),
      )
    if (message.route$ === undefined)
      return traceSending(meta, reply, (done) => route(this, message, done, meta))
    reply(invalidArgument('A NATS client cannot honour "route$". Only registry/discovery can.'))
  }

  for (const pin of given) catchHidden(seneca, pin, Object.assign(send, { id: config.id }))
  return { send, route }
}

const postings = { consume: new WeakMap<Pin, Posting>(), observe: new WeakMap<Pin, Posting>() }

function postingOf({ pin, model }: NonNullable<Course['to']>): Posting {
  const posting = postings[model].get(pin) ?? new Posting(pin, model)
  postings[model].set(pin, posting)
  return posting
}

function sendCommand(
  registry: Dispatcher,
  message: Message,
  reply: Reply,
  meta: Meta,
  ms: number,
): void {
  const timeout = Math.max(Math.min(ms, meta.timeout - HEAD_START_MS), ms / 2)
  const trace = meta[SENDING]?.outgoing
  const envelope: Envelope = { timeout, meta: commandMeta(meta, ms), trace, answered: undefined }
  answer(
    () => registry.forward(message.cmd as string, message, envelope),
    (error, result) => {
      takeCustom(meta, envelope.answered?.custom)
      // An action in front of the registry, such as a check of rights, has codes of its own.
      reply(error && (envelope.answered?.error ?? error), result)
    },
  )
}

/** Seneca tries no wildcard where any pattern has the exact value, and it has a `cmd:get`. */
function catchHidden(seneca: Seneca, pin: Pin, send: Action & { id: unknown }): void {
  const { cmd, ...rest } = pin.fields
  if (!isWildcard(cmd)) return
  const sendUnmatched: Action = function (message, reply, meta) {
    if (pin.matches(message)) send.call(this, message, reply, meta)
    else this.prior(message, reply)
  }
  seneca.add(
    { ...rest, strict$: { add: true } },
    Object.assign(asRelay(sendUnmatched), { id: send.id }),
  )
}
