/* eslint-disable @typescript-eslint/no-require-imports -- A listener's first message cannot wait for import(). */
/* Seneca's transports run any message, whatever their pin. This puts a guard between them and `act`. */

import { invalidArgument } from '../../base/errors'
import { refuseUnset } from '../../base/option-rules'
import { isRecord } from '../../base/values'
import type { ListenerGuard } from './listener-guard'
import type { Message, Reply, Seneca } from './types'

type Act = (this: Seneca, ...args: unknown[]) => Seneca

/** On the instance through which one listener hands in its messages. */
const GUARD = Symbol('guard')
const withDiscovery = new WeakSet<Seneca>()
/** The arguments of a registry command that are refused where they are given but unset. */
const PICKING = ['key', 'to', 'change']
const listens = new WeakMap<Seneca, Message[]>()
let lastAdmitted: Message | undefined

/** With discovery, listeners serve only their pins. */
export function noteDiscovery(root: Seneca): void {
  withDiscovery.add(root)
}

/** The options of each `listen` so far. Seneca runs one only after the plugins before it have started. */
export function listenCalls(root: Seneca): readonly Message[] {
  return listens.get(root) ?? []
}

/** JSON would drop an unset key on the way, and `clear` would then take the whole namespace. */
export function keepUnsetArguments(root: Seneca): void {
  root.order.inward.add({
    name: 'registry_unset',
    exec({ data: { msg } }) {
      if (msg.role === 'registry')
        for (const name of PICKING) if (msg[name] === undefined && name in msg) msg[name] = null
      return undefined
    },
  })
}

/** Notes each `listen`, and keeps an unset variable from meaning every action, or this machine's server. */
export function checkTransportCalls(root: Seneca): void {
  const configs: Message[] = []
  listens.set(root, configs)
  for (const method of ['listen', 'client']) {
    const original = Reflect.get(root, method) as Act
    Reflect.set(root, method, function (this: Seneca, ...args: unknown[]) {
      const [config] = args
      if (isRecord(config)) {
        for (const name of config.type === 'nats' ? ['pin', 'pins', 'url'] : ['pin', 'pins'])
          for (const value of name in config ? [config[name]].flat() : [])
            refuseUnset(value, `The option "${name}" of ${method}`)
        if (method === 'listen') configs.push(config)
      }
      return original.apply(this, args)
    })
  }
}

/** For the `act` that follows at once, of a listener that has judged the message by itself. */
export function admitted(message: Message): Message {
  return (lastAdmitted = message)
}

export function guardListeners(root: Seneca): void {
  const act = Reflect.get(root, 'act') as Act
  const guardOf = (configs: Message[]): ListenerGuard => {
    const { ListenerGuard } = require('./listener-guard') as typeof import('./listener-guard')
    const run = (message: Message, reply?: Reply): unknown =>
      reply ? act.call(root, message, reply) : act.call(root, message)
    return new ListenerGuard(root, configs, run, () => withDiscovery.has(root))
  }
  /** Some transports act through their plugin's instance, which does not tell their listeners apart. */
  const ofOtherTypes: Message[] = []
  let sharedGuard: ListenerGuard | undefined

  root.act = function (this: Seneca & { [GUARD]?: ListenerGuard }, ...args: unknown[]) {
    const [message, reply] = args as [Message, Reply | undefined]
    const isJudged = message === lastAdmitted
    lastAdmitted = undefined
    if (isJudged || !isFromTransport(message)) return act.apply(this, args)
    // An action may pass on the message that it got.
    const guard =
      this[GUARD] ?? (this.private$.act ? undefined : (sharedGuard ??= guardOf(ofOtherTypes)))
    if (!guard) return act.apply(this, args)
    guard.receive(message, typeof reply === 'function' ? reply : undefined)
    return this
  }

  root.order.inward.add({
    name: 'registry_listener',
    exec({ ctx, data: { msg: config } }) {
      if (config.hook !== 'listen' || config.role !== 'transport') return undefined
      const error = forwardFault(config, withDiscovery.has(root))
      if (error) return { op: 'stop', out: { kind: 'error', error } }
      if (config.type === 'nats') return undefined
      if (config.type !== 'web' && config.type !== 'tcp') ofOtherTypes.push(config)
      sharedGuard = undefined
      // A transport acts through `this`, or through `this.root`.
      const scope = Object.create(root) as Seneca
      const own = { root: { value: scope }, [GUARD]: { value: guardOf([config]) } }
      for (const instance of [scope, ctx.seneca]) Object.defineProperties(instance, own)
      return undefined
    },
  })
}

/** Seneca's older transports mark a message one way, and its newer one the other. */
function isFromTransport(message: unknown): boolean {
  if (typeof message !== 'object' || message === null || !('id$' in message)) return false
  return Boolean((message as Message).transport$ || (message as Message).remote$)
}

function forwardFault({ forward, model }: Message, hasDiscovery: boolean): Error | undefined {
  if (forward === undefined || forward === false) return undefined
  if (forward !== true) return invalidArgument('The option "forward" must be true or false.')
  if (!hasDiscovery) return invalidArgument('The option "forward" needs registry/discovery.')
  if (model !== 'observe') return undefined
  return invalidArgument('The option "forward" cannot be honoured for an observer.')
}
