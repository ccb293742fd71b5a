import { invalidArgument, messageOf, quote } from '../../base/errors'
import { ROOT } from '../../base/keys'
import { steadyNow } from '../../base/time'
import { isRecord } from '../../base/values'
import { Dispatcher } from '../../dispatch/dispatcher'
import { natsBackend } from '../../backends/nats'
import { isCommandName } from '../../commands/table'
import { parseLimits, parseTimeout } from '../../setup/options'
import { Caller } from '../../backends/nats/caller'
import { type NatsOptions, type NatsSettings, natsSettings } from '../../backends/nats/options'
import type { Registry } from '../../client/registry'
import { NatsListener } from '../nats/listener'
import { answer, dataOf, logError, onClose, post } from './actions'
import { Subjects } from './nats-subjects'
import { isWildcard, Pins } from './pins'
import type { Action, Message, Seneca } from './types'

function settingsOf({ url = 'nats://127.0.0.1:4222', nats }: Message): NatsSettings {
  if (typeof url !== 'string') throw invalidArgument('The option "url" must be text.')
  return natsSettings(url, nats as NatsOptions)
}

export async function listen(seneca: Seneca, config: Message): Promise<Message> {
  const settings = settingsOf(config)
  const pins = new Pins(seneca, config)
  pins.requireRoles()
  const subjects = new Subjects(settings.subject)
  const listened = subjects.forListening(seneca, pins)
  const servesRegistry = listened.some((subject) => subjects.patternOf(subject).role === 'registry')

  const listener = await NatsListener.start(settings, {
    subjects: listened,
    registry:
      servesRegistry && seneca.has_plugin('registry')
        ? (seneca.export('registry/client') as Registry)
        : undefined,
    timeout: parseTimeout(config.timeout ?? seneca.options().timeout),
    onTrouble: (error) => logError(seneca, error),
    handle(subject, args) {
      const message: Message = { ...dataOf(args), ...subjects.patternOf(subject) }
      // Or whoever may read could forge a `role:registry,info:change` for this instance's subscribers.
      if (message.role === 'registry') delete message.info
      // An action without the role could be any at all: `{ sys: 'seneca' }` on X.close, for one.
      if (pins.matches(message) && seneca.find(message)?.msgcanon?.role !== undefined)
        // What NATS has handed over is answered, also while Seneca closes.
        return post(seneca, { ...message, closing$: true })
      throw invalidArgument(
        `No action here answers this message on ${quote(subject)}. Check the command's name.`,
      )
    },
  })
  onClose(seneca, () => listener.close())
  return { type: 'nats', pin: config.pin, drain: () => listener.close() }
}

export function client(seneca: Seneca, config: Message): { send: Action } {
  const settings = settingsOf(config)
  const pins = new Pins(seneca, config)
  pins.requireRoles()
  const subjects = new Subjects(settings.subject)
  const limits = parseLimits(config.limits)
  const timeout = parseTimeout(config.timeout)
  const caller = new Caller(settings)
  // The registry's own commands get its checks and its order of writes, as with a nats:// store.
  const backend = natsBackend(caller, settings.subject, timeout)
  const registry = new Dispatcher(backend, { limits, timeout, namespace: ROOT, ttl: undefined })
  onClose(seneca, () => registry.close())

  const send: Action = (message, reply) =>
    answer(() => {
      const { role, cmd, ...args } = dataOf(message)
      if (role === 'registry' && isCommandName(cmd)) return registry.call(cmd, args)
      return caller
        .call(subjects.of({ role, cmd }), toJson(args), true, steadyNow() + timeout)
        .then((result) => (isRecord(result) ? dataOf(result) : result))
    }, reply)

  for (const { cmd, ...rest } of pins.list) {
    if (!isWildcard(cmd)) continue
    // Seneca tries no wildcard where any pattern has the exact value, and it has a `cmd:get`.
    seneca.add({ ...rest, strict$: { add: true } }, function sendUnmatched(message, reply) {
      if (pins.matches(message)) send.call(this, message, reply)
      else this.prior(message, reply)
    })
  }
  return { send }
}

function toJson(args: Message): string {
  try {
    return JSON.stringify(args)
  } catch (error) {
    throw invalidArgument(`The message cannot be sent as JSON: ${messageOf(error)}.`)
  }
}
