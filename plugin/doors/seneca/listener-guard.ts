import { isPromise } from '../../base/awaitable'
import { codeOf, invalidArgument } from '../../base/errors'
import { isRecord } from '../../base/values'
import { dataOf, unseenId } from './actions'
import { isEnvelope, misdirected, type Standing, standingFor } from './addressee'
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
import { Pin, Pins } from './pins'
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
  readonly #forwards: boolean

  constructor(
    private readonly root: Seneca,
    configs: Message[],
    private readonly run: (message: Message, reply?: Reply) => unknown,
    private readonly hasDiscovery: () => boolean,
  ) {
    this.#pins = configs.flatMap((config) => {
      const { each } = new Pins(root, config)
      return each.length > 0 ? each : new Pin(root, {})
    })
    this.#forwards = configs.length > 0 && configs.every(({ forward }) => forward === true)
  }

  receive(given: Message, reply: Reply | undefined): void {
    if (!isEnvelope(given)) return this.#admit(withoutSteering(given), reply)
    const { to } = given
    const open = (standing: Standing): void => {
      const message = dataOf(given.message)
      for (const name of Object.keys(given))
        if (name.endsWith('$') && !STEERING.test(name)) message[name] = given[name]
      if (!standing) return this.#refuse(message, misdirected(to), reply)
      reviveMessage(this.root, message)
      this.#admit(message, reply, { to, standing })
    }
    const standing = standingFor(this.root, to)
    if (isPromise(standing)) void standing.then(open)
    else open(standing)
  }

  #admit(message: Message, reply?: Reply, routed?: { to: string; standing: Standing }): void {
    try {
      if (this.hasDiscovery() && this.#pins.length > 0)
        this.#keepToPins(message, routed !== undefined)
      else this.#keepFromRegistry(message)
    } catch (error) {
      if (routed?.standing === 'twin') return this.#refuse(message, misdirected(routed.to), reply)
      // Seneca's `find` throws on a field that cannot be made text.
      const refusal = codeOf(error) ? (error as Error) : invalidArgument(NO_ACTION)
      if (refusal.message === NO_ACTION && isRecord(message.default$))
        return reply?.(null, message.default$, { id: message.id$ as string })
      return this.#refuse(message, refusal, reply)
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
    if (!this.#pins.some((pin) => pin.matches(message) && isCovered(root, pattern, pin, message)))
      throw invalidArgument(NO_REGISTRY)
  }

  #refuse({ id$: id }: Message, error: Error, reply: Reply | undefined): void {
    // Seneca's newer transport would send the stack too.
    delete error.stack
    reply?.(Object.assign(error, { declined: true }), null, { id: id as string })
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
