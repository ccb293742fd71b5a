/*
 * Seneca keeps each plugin's options among its own, logs them, and gives them to any action that asks.
 * So an option that may hold a credential stands there as a function, which shows nothing.
 */

import { isRecord } from '../../base/values'
import type { Message, Seneca } from './types'

/** A plugin as Seneca describes it to `preload`. */
export interface PluginDescription {
  name: string
  fullname: string
  options?: Message
  args?: unknown[]
  define?: unknown
}

export const HIDDEN_TEXT = '[hidden]'

const SECTIONS = ['store', 'mounts', 'codec', 'consul', 'redis', 'http', 'nats', 'url', 'value$']
const hidden = new WeakMap<object, unknown>()

function hide(value: unknown): unknown {
  const isHarmless = typeof value === 'string' ? !/[@?]/.test(value) : typeof value !== 'object'
  if (isHarmless || value === null) return value
  const holder = Object.defineProperty(() => HIDDEN_TEXT, 'toJSON', { value: () => HIDDEN_TEXT })
  hidden.set(holder, value)
  // Or Seneca would merge into it the fields of the option that it replaces.
  return Object.freeze(holder)
}

function mapped<Options>(options: Options, change: (value: unknown) => unknown): Options {
  if (!isRecord(options)) return options
  const changed = SECTIONS.filter((name) => name in options).map((name) => [
    name,
    change(options[name]),
  ])
  return { ...options, ...Object.fromEntries(changed as [string, unknown][]) }
}

export function revealed<Options>(options: Options): Options {
  return mapped(options, (value) => hidden.get(value as object) ?? value)
}

/**
 * For a plugin's `defaults`. Seneca logs the options before any code of the plugin runs, but first has a
 * Gubu shape check them, and goes on with what that gives. So this passes for one.
 */
export function hidingShape(): object {
  const shape = (options: unknown): unknown => mapped(options, hide)
  return Object.assign(shape, { gubu: { gubu$: true, gubu: true } })
}

/** For `preload`, by when Seneca has merged a plugin's options from all the places that may have them. */
export function hideCredentials({ root }: Seneca, plugin: PluginDescription): void {
  plugin.options = mapped(plugin.options, hide)
  plugin.args &&= plugin.args.map((argument, i) => (i === 0 ? argument : mapped(argument, hide)))
  const all = root.options() as unknown as Message & { plugin: Message }
  for (const options of [all, all.plugin]) {
    for (const name of [plugin.name, plugin.fullname])
      if (name in options) options[name] = mapped(options[name], hide)
  }
  for (const listed of Object.values((all.plugins ?? {}) as Message).filter(isRecord)) {
    const isOurs =
      String(listed.name).includes('registry') || Object.values(listed).includes(plugin.define)
    if (isOurs && listed.options) listed.options = mapped(listed.options, hide)
  }
}

/** Those of the type `nats`, in Seneca's option `transport` and in each `listen` and `client`. */
export function hideTransportCredentials({ root }: Seneca): void {
  const { transport } = root.options() as { transport?: Message }
  if (transport?.nats) transport.nats = mapped(transport.nats, hide)
  for (const method of ['listen', 'client']) {
    const original = Reflect.get(root, method) as (this: Seneca, ...args: unknown[]) => unknown
    Reflect.set(root, method, function (this: Seneca, ...args: unknown[]) {
      const [config] = args
      // Seneca would make a client's id of its arguments, and leave out the hidden ones.
      if (
        isRecord(config) &&
        config.type === 'nats' &&
        hide(config.nats ?? config.url) instanceof Function
      )
        args[0] = { id: root.idgen(), ...mapped(config, hide) }
      return original.apply(this, args)
    })
  }
}
