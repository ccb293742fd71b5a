import type { Agent } from 'node:http'
import { isIPv6 } from 'node:net'
import { ignore } from '../../base/awaitable'
import { quote, RegistryError } from '../../base/errors'
import { isRecord } from '../../base/values'
import { post } from '../../doors/seneca/actions'
import type { NatsClient } from '../../doors/seneca/nats/client'
import type { Message } from '../../doors/seneca/types'
import { runCloseHook } from '../closing'
import type { Action, ActionDefinition, Announcement, Host } from '../types'

/** One of Seneca's own transports, aimed at one provider. */
export interface TransportClient {
  send: Action
  route?: NatsClient['route']
  close(): void
}

/** A transport's reply. Seneca's own web client shows its HTTP client, and has no close hook. */
interface Opened extends Pick<TransportClient, 'send' | 'route'> {
  config?: { wreck?: { agents?: Record<string, Agent> } }
}

const HOOK = { role: 'transport', hook: 'client' }
const ADDRESS = ['type', 'host', 'port', 'path', 'protocol', 'url']
const CLOSE = /^(role|sys):seneca,cmd:close$/

export function hookOf(root: Host, type: string): ActionDefinition | undefined {
  const hook = root.find({ ...HOOK, type }, { exact: true })
  // With no such action, Seneca gives the catch-all.
  return hook?.pattern === '' ? undefined : hook
}

/** The options of the plugin that gives this instance a type of transport. */
export function transportOptions(root: Host, type: string): Message {
  const hook = hookOf(root, type)
  return (hook && root.find_plugin(hook.plugin_fullname)?.options) ?? {}
}

/** Not `seneca.client`, whose patterns and connections could never be taken away again. */
export async function openClient(caller: Host, provider: Announcement): Promise<TransportClient> {
  const { root } = caller
  const { type } = provider
  if (!hookOf(root, type)) {
    const plugin = type === 'nats' ? "'registry/nats'" : "its plugin, such as 'seneca-transport'"
    const message = `This instance has no transport of the type ${quote(type)}. Use ${plugin}.`
    throw new RegistryError('unsupported', message)
  }
  // A transport adds a close hook for each client. They are kept here, to run when the provider
  // leaves: on the instance they would pile up, and Seneca stops after 33 of them.
  const closers: Action[] = []
  // Through the caller, less what it fixes: while a plugin starts, the root's messages wait for it.
  const unfixed = { fixedargs: {}, fixedmeta: {}, delegate: root.delegate }
  const scope = Object.assign(caller.delegate(), unfixed)
  const add = (pattern: Message | string, action: Action): Host => {
    if (typeof pattern === 'string' && CLOSE.test(pattern)) closers.push(action)
    else root.add(pattern, action)
    return scope
  }
  Object.defineProperties(scope, { root: { value: scope }, add: { value: add } })
  const config = configOf(root, provider)
  const client = (await post(scope, config)) as Opened
  // Its requests have no timeout, so one to a frozen provider would keep the process alive.
  const agents = config.wreck ? [] : Object.values(client.config?.wreck?.agents ?? {})
  return {
    send: client.send,
    route: client.route,
    close() {
      for (const agent of agents) agent.destroy()
      for (const closer of closers.splice(0)) runCloseHook(root, closer).catch(ignore)
    },
  }
}

/** What `seneca.client` would give the transport: this instance's options, and the address. */
export function configOf(root: Host, provider: Announcement): Message {
  const { pins, type, host } = provider
  const address = Object.fromEntries(
    Object.entries(provider).filter(([name]) => ADDRESS.includes(name)),
  )
  const all = root.options().transport ?? {}
  const common = Object.entries(all).filter(([, value]) => typeof value !== 'object')
  const own = { ...Object.fromEntries(common), ...(isRecord(all[type]) && all[type]) }
  const config: Message = { ...own, ...address, id: `discovery:${type}`, ...HOOK }
  if (type === 'web' && host && isIPv6(host)) config.host = `[${host}]`
  if (type !== 'nats') return isPointToPoint(type) ? config : { ...config, pins }

  // An instance's own credentials go to its own server, and never to one that it was told of.
  const options = transportOptions(root, type)
  if ([own, options].some(({ url, nats }) => url ?? nats)) config.url = own.url ?? options.url
  return config
}

export function isPointToPoint(type: string): boolean {
  return type === 'web' || type === 'tcp'
}
