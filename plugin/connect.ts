import { invalidArgument, quote } from './base/errors'
import { type Backend, localBackend } from './commands/backend'
import { Dispatcher } from './commands/dispatcher'
import { Registry } from './doors/client/registry'
import { type Options, parseOptions, type Settings } from './options'
import { MemoryStore } from './stores/memory'
import type { Store } from './stores/store'

type Opener<T> = (url: string, settings: Settings) => Promise<T>

// Each loads its code, and its client, only when it is used.

const openConsul: Opener<Store> = async (url, settings) => {
  const { consulStore } = await import('./stores/consul')
  const { withExpiry } = await import('./stores/with-expiry')
  return withExpiry(consulStore(url, settings.consul, settings.timeout), settings.timeout)
}

const openRedis: Opener<Store> = async (url, { redis, timeout }) =>
  (await import('./stores/redis')).redisStore(url, redis, timeout)

const openHttp: Opener<Backend> = async (url, { http, timeout }) =>
  (await import('./commands/http-backend')).httpBackend(url, http, timeout)

const STORES: Record<string, Opener<Store>> = {
  memory: (url) => {
    if (!/^memory:(\/\/)?$/i.test(url))
      throw invalidArgument('The memory store\'s URL is "memory:".')
    return Promise.resolve(new MemoryStore())
  },
  consul: openConsul,
  'consul+https': openConsul,
  sqlite: async (url, { timeout }) => (await import('./stores/sqlite')).sqliteStore(url, timeout),
  redis: openRedis,
  rediss: openRedis,
}

const SERVICES: Record<string, Opener<Backend>> = {
  http: openHttp,
  https: openHttp,
  async nats(url, { nats, timeout }) {
    const settings = (await import('./remote/nats/options')).natsSettings(url, nats)
    const { Caller } = await import('./remote/nats/caller')
    const { natsBackend } = await import('./commands/nats-backend')
    return natsBackend(new Caller(settings), settings.subject, timeout)
  },
}

/** Opens a registry, given a store URL or options. It does not wait for a server to be up. */
export async function connect(options?: string | Options): Promise<Registry> {
  const settings = parseOptions(options)
  // Also where the store is another, so that a unit test on memory finds the misspelling.
  if (settings.consul) (await import('./stores/consul/options')).checkConsulOptions(settings.consul)
  if (settings.nats) (await import('./remote/nats/options')).checkNatsOptions(settings.nats)
  if (settings.redis) (await import('./stores/redis/options')).checkRedisOptions(settings.redis)
  if (settings.http) (await import('./remote/http/options')).checkHttpOptions(settings.http)
  return new Registry(new Dispatcher(await openBackend(settings), settings))
}

async function openBackend(settings: Settings): Promise<Backend> {
  const { store, timeout } = settings
  if (typeof store !== 'string') {
    const { withDeadlines } = await import('./stores/with-deadlines')
    const { withExpiry } = await import('./stores/with-expiry')
    return localBackend(withExpiry(withDeadlines(store), timeout))
  }
  const scheme = /^([a-z][a-z\d+.-]*):/i.exec(store)?.[1].toLowerCase() ?? ''
  if (Object.hasOwn(SERVICES, scheme)) return SERVICES[scheme](store, settings)
  if (Object.hasOwn(STORES, scheme)) return localBackend(await STORES[scheme](store, settings))
  const known = Object.keys({ ...STORES, ...SERVICES }).join(':, ')
  throw invalidArgument(
    `The option "store" has the unknown scheme ${quote(scheme)}. Use one of ${known}:.`,
  )
}
