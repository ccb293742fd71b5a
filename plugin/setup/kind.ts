/* What a kind of store is, and the kinds that run both on Node and in a browser. */
import type { Backend } from '../backends/backend'
import type { HttpOptions } from '../backends/http/options'
import type { NatsOptions } from '../backends/nats/options'
import type { Awaitable } from '../base/awaitable'
import type { Budget } from '../base/budget'
import type { ConsulOptions } from '../stores/consul/options'
import { MemoryStore } from '../stores/memory'
import type { RedisOptions } from '../stores/redis/options'
import type { Store } from '../stores/store'

/** The options of each store, under the name that it has in the table. */
export interface StoreSections {
  /** How to reach Consul. */
  consul?: ConsulOptions
  /** How to reach Redis. */
  redis?: RedisOptions
}

/** The same, for each way to reach a registry service. */
export interface ServiceSections {
  /** How to reach NATS. */
  nats?: NatsOptions
  /** How to reach a registry service over HTTP. */
  http?: HttpOptions
}

/** What all layers know of one kind of store. */
export interface Kind<Opened = Store | Backend> {
  /** What its URLs begin with, less the colon. */
  readonly schemes: readonly string[]
  open(
    url: string,
    settings: StoreSections & ServiceSections & { timeout: number; budget?: Budget },
  ): Awaitable<Opened>
  /** Refuses an unknown or malformed option in its section, where it has one. */
  checkOptions?(given: unknown): Promise<unknown>
  /** True where a URL holds no secret, and so may be shown whole. */
  readonly hasOpenUrl?: boolean
  /** The options that stop it from taking credentials from the environment. */
  readonly anonymous?: object
  /** Where opening would make a new, empty store: the error text for one that is not there. */
  missing?(url: string): Promise<string | undefined>
}

/** The compiler demands an entry that checks its options for each section. */
export type Table<Sections, Opened> = Record<string, Kind<Opened>> &
  Record<keyof Sections, Kind<Opened> & Required<Pick<Kind, 'checkOptions'>>>

export const MEMORY: Kind<Store> = {
  schemes: ['memory'],
  open: async (url) =>
    url === 'memory:'
      ? new MemoryStore()
      : (await import('../stores/memory/open')).boundedStore(url),
  hasOpenUrl: true,
}

export const HTTP: Table<ServiceSections, Backend>['http'] = {
  schemes: ['http', 'https'],
  open: async (url, { http, timeout }) =>
    (await import('../backends/http')).httpBackend(url, http, timeout),
  checkOptions: async (given) => (await import('../backends/http/options')).checkHttpOptions(given),
}
