import { invalidArgument, quote } from '../base/errors'
import { type Backend, localBackend } from '../backends/backend'
import { isStore, type Settings } from './options'
import { MemoryStore } from '../stores/memory'
import { parseBounds } from '../stores/memory/bounds'
import type { Store } from '../stores/store'

type Opener<T> = (url: string, settings: Settings) => Promise<T>

// Each loads its code, and its client, only when it is used.

const openConsul: Opener<Store> = async (url, { consul, timeout }) => {
  const { consulStore } = await import('../stores/consul')
  const { withExpiry } = await import('../stores/with-expiry')
  return withExpiry(consulStore(url, consul, timeout), timeout)
}

const openRedis: Opener<Store> = async (url, { redis, timeout }) =>
  (await import('../stores/redis')).redisStore(url, redis, timeout)

const openHttp: Opener<Backend> = async (url, { http, timeout }) =>
  (await import('../backends/http')).httpBackend(url, http, timeout)

const STORES: Record<string, Opener<Store>> = {
  memory: (url) => Promise.resolve(new MemoryStore(parseBounds(url))),
  consul: openConsul,
  'consul+https': openConsul,
  sqlite: async (url, { timeout }) => (await import('../stores/sqlite')).sqliteStore(url, timeout),
  redis: openRedis,
  rediss: openRedis,
}

const SERVICES: Record<string, Opener<Backend>> = {
  async nats(url, { nats, timeout }) {
    const settings = (await import('../backends/nats/options')).natsSettings(url, nats)
    const { Caller } = await import('../backends/nats/caller')
    const { natsBackend } = await import('../backends/nats')
    return natsBackend(new Caller(settings), settings.subject, timeout)
  },
  http: openHttp,
  https: openHttp,
}

/** What runs the calls for a store URL, or for a user's own store. */
export async function openBackend(store: string | Store, settings: Settings): Promise<Backend> {
  if (typeof store !== 'string') return openOwnStore(store, settings.timeout)
  const { protocols = {} } = settings
  const scheme = /^([a-z][a-z\d+.-]*):/i.exec(store)?.[1].toLowerCase() ?? ''
  // Users' schemes come first, so that a scheme added here later cannot take one over.
  if (Object.hasOwn(protocols, scheme)) {
    const own = await protocols[scheme](store)
    if (isStore(own)) return openOwnStore(own, settings.timeout)
    throw invalidArgument(`The option ${quote(`protocols.${scheme}`)} must give a Store.`)
  }
  if (Object.hasOwn(SERVICES, scheme)) return SERVICES[scheme](store, settings)
  if (Object.hasOwn(STORES, scheme)) return localBackend(await STORES[scheme](store, settings))
  const known = Object.keys({ ...STORES, ...SERVICES, ...protocols }).join(':, ')
  const has = scheme ? `the unknown scheme ${quote(scheme)}` : 'no scheme'
  throw invalidArgument(`The option "store" has ${has}. Begin it with one of ${known}:.`)
}

async function openOwnStore(store: Store, timeout: number): Promise<Backend> {
  const { withDeadlines } = await import('../stores/with-deadlines')
  const { withExpiry } = await import('../stores/with-expiry')
  return localBackend(withExpiry(withDeadlines(store), timeout))
}

/** The main store with its mounts. If one cannot be opened, the others are closed again. */
export async function openTree(settings: Settings): Promise<Backend> {
  const { store, mounts, namespace } = settings
  if (mounts.size === 0) return openBackend(store, settings)
  const { MountedBackend } = await import('../commands/mounts')
  const backends = new Map<string, Backend>()
  try {
    backends.set(namespace, await openBackend(store, settings))
    for (const [key, mounted] of mounts) backends.set(key, await openBackend(mounted, settings))
  } catch (error) {
    for (const backend of backends.values()) await backend.close()
    throw error
  }
  return new MountedBackend(backends, namespace)
}
