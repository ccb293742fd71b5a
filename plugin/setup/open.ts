import type { Backend } from '../backends/backend'
import { localBackend } from '../backends/local'
import { invalidArgument, quote } from '../base/errors'
import type { Store } from '../stores/store'
import { isStore, type Settings } from './options'
import { kindIn, KINDS, schemeOf, SERVICES, STORES } from './schemes'

/** What runs the calls for a store URL, or for a user's own store. */
export async function openBackend(store: string | Store, settings: Settings): Promise<Backend> {
  if (typeof store !== 'string') return openOwnStore(store, settings)
  const { protocols = {} } = settings
  const scheme = schemeOf(store)
  // Users' schemes come first, so that a scheme added here later cannot take one over.
  if (Object.hasOwn(protocols, scheme)) {
    const own = await protocols[scheme](store)
    if (isStore(own)) return openOwnStore(own, settings)
    throw invalidArgument(`The option ${quote(`protocols.${scheme}`)} must give a Store.`)
  }
  const service = kindIn(SERVICES, store)
  if (service) return service.open(store, settings)
  const kind = kindIn(STORES, store)
  if (kind) return backendOn(await kind.open(store, settings), settings)
  const builtIn = Object.values(KINDS).flatMap(({ schemes }) => schemes)
  const known = [...new Set([...builtIn, ...Object.keys(protocols)])].join(':, ')
  const has = scheme ? `the unknown scheme ${quote(scheme)}` : 'no scheme'
  throw invalidArgument(`The option "store" has ${has}. Begin it with one of ${known}:.`)
}

async function openOwnStore(store: Store, settings: Settings): Promise<Backend> {
  const { withDeadlines } = await import('../stores/with-deadlines')
  const { withExpiry } = await import('../stores/with-expiry')
  return backendOn(withExpiry(withDeadlines(store), settings.timeout), settings)
}

async function backendOn(store: Store, { budget }: Settings): Promise<Backend> {
  if (!budget) return localBackend(store)
  return localBackend((await import('../stores/with-budget')).withBudget(store, budget))
}

/** The main store with its mounts. If one cannot be opened, the others are closed again. */
export async function openTree(settings: Settings): Promise<Backend> {
  const { store, mounts, namespace } = settings
  if (mounts.size === 0) return openBackend(store, settings)
  const { MountedBackend } = await import('../backends/mounts')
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
