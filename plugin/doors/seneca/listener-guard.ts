import { then } from '../../base/awaitable'
import { codeOf, invalidArgument } from '../../base/errors'
import { isRecord } from '../../base/values'
import { dataOf, unseenId } from './actions'
import {
  type Addressees,
  envelopedReply,
  isEnvelope,
  misdirected,
  type Standing,
  standingFor,
} from './addressee'
import {
  allowForwarding,
  checkEntities,
  isClosed,
  isCovered,
  isForRegistry,
  isInternal,
  localAction,
} from './admission'
import { reviveMessage } from './nats/entities'
import { type Pin, pinsOrAny } from './pins'
import type { Message, Reply, Seneca } from './types'

/** With these, a sender could name any action, stall the instance or end it. */
const STEERING =
  /^((prior|actid|fatal|gate|closing|local|direct|plugin|caller|forward)\$|__proto__)$/
/** Seneca's own messages that only tell how it is doing, as monitors send them. */
const STATUS_FIELDS = ['role', 'sys', 'cmd', 'stats', 'summary', 'pattern']
const STATUS_COMMANDS: unknown[] = [undefined, 'ping', 'stats']

const NO_ACTION =
  "No action here answers this message. Check the command's name, and that the listener's pin covers the action."
const NO_REGISTRY =
  "This listener does not serve the registry. For that, its pin must name 'role:registry'."

/** Judges the messages of a listener that is not on NATS. */
export class ListenerGuard {
  /** None for a listener that began before the plugin was loaded, whose pins are not known. */
  readonly #pins: Pin[]
  readonly #pinsOfEach: Pin[][]
  readonly #forwards: boolean

  constructor(
    private readonly root: Seneca,
    configs: Message[],
    private readonly run: (message: Message, reply?: Reply) => unknown,
    private readonly hasDiscovery: () => boolean,
  ) {
    this.#pinsOfEach = configs.map((config) => pinsOrAny(root, config))
    this.#pins = this.#pinsOfEach.flat()
    this.#forwards = configs.length > 0 && configs.every(({ forward }) => forward === true)
  }

  receive(given: Message, reply: Reply | undefined): void {
    if (!isEnvelope(given)) return this.#admit(withoutSteering(given), reply)
    const { to } = given
    const replyInEnvelope: Reply | undefined =
      reply &&
      ((error, result, meta) => reply(error, error ? null : envelopedReply(result, to), meta))
    const open = (standing: Standing): void => {
      const message = dataOf(given.message)
      for (const name of Object.keys(given))
        if (name.endsWith('$') && !STEERING.test(name)) message[name] = given[name]
      if (standing) this.#admit(message, replyInEnvelope, { to, standing })
      else refuse(message, misdirected(to), reply)
    }
    void then(standingFor(this.root, to), open)
  }

  #admit(message: Message, reply?: Reply, routed?: { to: Addressees; standing: Standing }): void {
    try {
      if (routed) reviveMessage(this.root, message)
      const keepsToPins = this.hasDiscovery() && this.#pins.length > 0
      if (keepsToPins) this.#keepToPins(message, routed !== undefined)
      if (!keepsToPins || this.#pinsOfEach.length > 1) this.#keepFromRegistry(message)
    } catch (error) {
      if (routed?.standing === 'twin') return refuse(message, misdirected(routed.to), reply)
      // Seneca's `find` throws on a field that cannot be made text.
      return refuse(message, codeOf(error) ? (error as Error) : invalidArgument(NO_ACTION), reply)
    }
    message.id$ = unseenId(this.root, message.id$)
    this.run(message, reply)
  }

  /** With no action, the message goes on: subscribers hear of it, and discovery declines or forwards it. */
  #keepToPins(message: Message, isRouted: boolean): void {
    const { root } = this
    // Or whoever may read could forge a `role:registry,info:change` for this instance's subscribers.
    if (isForRegistry({}, message)) delete message.info
    const pattern = localAction(root, message)?.msgcanon ?? {}
    const pins = this.#pins.filter((pin) => pin.matches(message))
    const mayReach = (action: Message): boolean =>
      pins.some((pin) => isCovered(root, action, pin, message))
    if (isClosed(root, pattern, message) || !mayReach(pattern))
      throw invalidArgument(isForRegistry(pattern, message) ? NO_REGISTRY : NO_ACTION)
    checkEntities(message)
    if (this.#forwards) allowForwarding(root, message, mayReach, isRouted)
  }

  /** Seneca's own actions would give the options, or start a listener with no pin. */
  #keepFromRegistry(message: Message): void {
    const { root } = this
    const pattern = localAction(root, message)?.msgcanon ?? {}
    if (isInternal(root, pattern) && !asksForStatus(message)) throw invalidArgument(NO_ACTION)
    if (!isForRegistry(pattern, message)) return
    const covers = (pin: Pin): boolean =>
      pin.matches(message) && isCovered(root, pattern, pin, message)
    // Where listeners cannot be told apart, each of them must serve it.
    if (this.#pins.length === 0 || !this.#pinsOfEach.every((pins) => pins.some(covers)))
      throw invalidArgument(NO_REGISTRY)
  }
}

function refuse({ id$: id, default$ }: Message, error: Error, reply: Reply | undefined): void {
  // Seneca's newer transport would send the stack too.
  delete error.stack
  const meta = { id: id as string }
  try {
    if (error.message === NO_ACTION && isRecord(default$)) reply?.(null, default$, meta)
    else reply?.(Object.assign(error, { declined: true }), null, meta)
  } catch {
    // That transport cannot answer a request with half of the older one's headers. Seneca too goes on.
  }
}

function withoutSteering(given: Message): Message {
  const message: Message = {}
  for (const name of Object.keys(given)) if (!STEERING.test(name)) message[name] = given[name]
  return message
}

function asksForStatus(message: Message): boolean {
  const { role, sys, cmd } = message
  const isStatus = STATUS_COMMANDS.includes(cmd)
  const names = Object.keys(dataOf(message))
  return (
    (role ?? sys) === 'seneca' && isStatus && names.every((name) => STATUS_FIELDS.includes(name))
  )
}
