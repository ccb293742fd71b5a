/* Every store, and every client of a registry service. Each loads its code only when it is used. */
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
type Table<Sections, Opened> = Record<string, Kind<Opened>> &
  Record<keyof Sections, Kind<Opened> & Required<Pick<Kind, 'checkOptions'>>>

export const STORES: Table<StoreSections, Store> = {
  memory: {
    schemes: ['memory'],
    open: async (url) =>
      url === 'memory:' ? new MemoryStore() : (await import('../stores/memory/open')).boundedStore(url),
    hasOpenUrl: true,
  },
  consul: {
    schemes: ['consul', 'consul+https'],
    open: async (url, { consul, timeout, budget }) =>
      (await import('../stores/consul')).consulStore(url, consul, timeout, budget?.largest),
    checkOptions: async (given) =>
      (await import('../stores/consul/options')).checkConsulOptions(given),
    anonymous: { token: '' },
  },
  sqlite: {
    schemes: ['sqlite'],
    open: async (url, { timeout, budget }) =>
      (await import('../stores/sqlite')).sqliteStore(url, timeout, budget?.largest),
    hasOpenUrl: true,
    missing: async (url) => (await import('../stores/sqlite/file')).whyMissing(url),
  },
  redis: {
    schemes: ['redis', 'rediss'],
    open: async (url, { redis, timeout, budget }) =>
      (await import('../stores/redis')).redisStore(url, redis, timeout, budget?.largest),
    checkOptions: async (given) =>
      (await import('../stores/redis/options')).checkRedisOptions(given),
  },
}

export const SERVICES: Table<ServiceSections, Backend> = {
  nats: {
    schemes: ['nats'],
    open: async (url, { nats, timeout }) =>
      (await import('../backends/nats')).openNats(url, nats, timeout),
    checkOptions: async (given) =>
      (await import('../backends/nats/options')).checkNatsOptions(given),
  },
  http: {
    schemes: ['http', 'https'],
    open: async (url, { http, timeout }) =>
      (await import('../backends/http')).httpBackend(url, http, timeout),
    checkOptions: async (given) =>
      (await import('../backends/http/options')).checkHttpOptions(given),
  },
}

export const KINDS: Record<string, Kind> = { ...STORES, ...SERVICES }

/** In lower case, and empty where there is none. */
export function schemeOf(url: string): string {
  return /^([a-z][a-z\d+.-]*):/i.exec(url)?.[1].toLowerCase() ?? ''
}

export function kindIn<Opened>(
  table: Record<string, Kind<Opened>>,
  url: string,
): Kind<Opened> | undefined {
  const scheme = schemeOf(url)
  return Object.values(table).find(({ schemes }) => schemes.includes(scheme))
}

/** Nothing for a store of the user's own, which may also have taken one of these schemes. */
export function kindOf(store: string | Store, protocols: object = {}): Kind | undefined {
  if (typeof store !== 'string' || Object.hasOwn(protocols, schemeOf(store))) return undefined
  return kindIn(KINDS, store)
}

/** The names of the options that are sections, each with the same thing. */
export function sectionsOf<Sections, T>(
  table: Record<string, Kind>,
  each: T,
): Record<keyof Sections, T> {
  const names = Object.keys(table).filter((name) => 'checkOptions' in table[name])
  return Object.fromEntries(names.map((name) => [name, each])) as Record<keyof Sections, T>
}
