import { isRecord } from '../../base/values'
import { Standing } from '../standing'
import type { Announcement, Host } from '../types'
import type { Channel } from './channel'
import { ForeignChannel } from './foreign'
import { Bus, hasOwnSubjects, NatsChannel } from './nats'
import { TcpChannel } from './tcp'
import { configOf, hookOf, transportOptions } from './transport-client'
import { WebChannel } from './web'

/** One place that messages can go to. Cluster workers that share a port share this too. */
export class Endpoint {
  readonly standing = new Standing(() => this.#closeIfUnused())
  users = 0
  #channel: Channel | undefined

  constructor(
    readonly key: string,
    readonly name: string,
    private readonly makeChannel: () => Channel,
    private readonly forget: () => void,
  ) {}

  /** Made at the first message, when the instance has all its plugins. */
  get channel(): Channel {
    return (this.#channel ??= this.makeChannel())
  }

  release(): void {
    this.users--
    this.#closeIfUnused()
  }

  close(): void {
    this.#channel?.close()
    this.#channel = undefined
  }

  #closeIfUnused(): void {
    if (this.users > 0 || this.standing.inFlight > 0) return
    this.close()
    this.forget()
  }
}

/** The endpoints of an instance's providers. */
export class Endpoints {
  readonly #endpoints = new Map<string, Endpoint>()
  readonly #buses = new Map<string | undefined, Bus>()

  constructor(private readonly root: Host) {}

  /** Each call must be matched by a `release`. */
  use(id: string, announcement: Announcement): Endpoint {
    const { type, host, port, path, protocol, url, pins, model } = announcement
    const key = JSON.stringify([
      type,
      host,
      port,
      path,
      protocol,
      url,
      model,
      type === 'nats' ? id : (port ?? pins),
    ])
    let endpoint = this.#endpoints.get(key)
    if (!endpoint) {
      const name = host ? `${type} ${host}:${port}` : `${type} ${id}`
      const forget = (): unknown =>
        this.#endpoints.get(key) === endpoint && this.#endpoints.delete(key)
      endpoint = new Endpoint(key, name, () => this.#channelTo(id, announcement), forget)
      this.#endpoints.set(key, endpoint)
    }
    endpoint.users++
    return endpoint
  }

  close(): void {
    for (const each of [...this.#endpoints.values(), ...this.#buses.values()]) each.close()
  }

  #channelTo(id: string, announcement: Announcement): Channel {
    const { root } = this
    const { type, url, model = 'consume' } = announcement
    if (type === 'nats') {
      const bus = this.#buses.get(url) ?? new Bus(announcement)
      this.#buses.set(url, bus)
      return new NatsChannel(bus, hasOwnSubjects(id) ? id : undefined, model)
    }
    // Seneca's own transports, as they come. A plugin or an option that changes one must have its say.
    const plugin = hookOf(root, type)?.plugin_name
    const isOlder = plugin === 'transport'
    if (type === 'tcp' && isOlder) return new TcpChannel(announcement, root.id)
    const { wreck, modify_request } = configOf(root, announcement)
    const isChanged = !isOlder && (plugin !== 'root$' || Boolean(wreck ?? modify_request))
    if (type !== 'web' || isChanged) return new ForeignChannel(announcement)
    return new WebChannel(
      announcement,
      { isOlder, ...(isOlder && this.#olderOptions(announcement)) },
      root.id,
    )
  }

  #olderOptions(announcement: Announcement): {
    headers?: Record<string, unknown>
    timeout?: number
  } {
    const { web } = transportOptions(this.root, 'web')
    const { headers, timeout } = { ...(isRecord(web) && web), ...configOf(this.root, announcement) }
    return {
      headers: isRecord(headers) ? headers : undefined,
      timeout: typeof timeout === 'number' ? timeout : undefined,
    }
  }
}
