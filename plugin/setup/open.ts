import type { Backend } from '../backends/backend'
import { localBackend } from '../backends/local'
import { invalidArgument, quote, RegistryError } from '../base/errors'
import { prefixOf } from '../base/keys'
import type { Policy } from '../engine/history/policy'
import type { Store } from '../stores/store'
import { SERVICES, STORES, UNKNOWN_SCHEME } from './kinds'
import { isStore, type Settings } from './options'
import { kindIn, KINDS, schemeOf } from './schemes'

/** What runs the calls for a store URL, or for a user's own store. */
export async function openBackend(
  store: string | Store,
  settings: Settings,
  policy?: Policy,
): Promise<Backend> {
  if (typeof store !== 'string') return openOwnStore(store, settings, policy)
  const { protocols = {} } = settings
  const scheme = schemeOf(store)
  // Users' schemes come first, so that a scheme added here later cannot take one over.
  if (Object.hasOwn(protocols, scheme)) {
    const own = await protocols[scheme](store)
    if (isStore(own)) return openOwnStore(own, settings, policy)
    throw invalidArgument(`The option ${quote(`protocols.${scheme}`)} must give a Store.`)
  }
  const service = kindIn(SERVICES, store)
  if (service && policy) {
    throw invalidArgument(
      `The option "history" covers keys that are kept by a service at a ${scheme}: URL. ` +
        'Give it to that service, in its --config, and leave those keys out here.',
    )
  }
  if (service) return service.open(store, settings)
  const kind = kindIn(STORES, store)
  if (kind) return backendOn(await kind.open(store, settings), settings, policy)
  const builtIn = Object.values(KINDS).flatMap(({ schemes }) => schemes)
  const known = [...new Set([...builtIn, ...Object.keys(protocols)])].join(':, ')
  const has = scheme ? `the unknown scheme ${quote(scheme)}` : 'no scheme'
  throw new RegistryError(
    UNKNOWN_SCHEME,
    `The option "store" has ${has}. Begin it with one of ${known}:.`,
  )
}

async function openOwnStore(store: Store, settings: Settings, policy?: Policy): Promise<Backend> {
  const { withDeadlines } = await import('../stores/with-deadlines')
  const { withExpiry } = await import('../stores/with-expiry')
  const { withHiding } = await import('../stores/with-hiding')
  return backendOn(withExpiry(withHiding(withDeadlines(store)), settings.timeout), settings, policy)
}

async function backendOn(store: Store, settings: Settings, policy?: Policy): Promise<Backend> {
  const { budget } = settings
  const local = localBackend(
    budget ? (await import('../stores/with-budget')).withBudget(store, budget) : store,
  )
  if (!policy) return local
  return (await import('../backends/recording')).recordingBackend(local, store, policy, settings)
}

/** Gives the part of the option `history` for the store at a key, if it has one. */
async function policiesOf({
  history,
  mounts,
  namespace,
}: Settings): Promise<(key: string) => Policy | undefined> {
  const whole =
    history && (await import('../engine/history/policy')).Policy.from(history, namespace)
  return (key) => {
    const below = [...mounts.keys()].filter((mount) => mount.startsWith(prefixOf(key)))
    const policy = whole?.without(below).within(key, namespace)
    return policy?.stemsIn(namespace).length ? policy : undefined
  }
}

/** The store at a key: the main one at the namespace, or a mount. */
async function openAt(
  key: string,
  store: string | Store,
  settings: Settings,
  policy: Policy | undefined,
): Promise<Backend> {
  const { onStatus, namespace } = settings
  let backend = await openBackend(store, settings, policy)
  // Memory is never down, and a call's own event says all of it.
  if (backend.store?.inMemory) return backend
  const mount = key.slice(prefixOf(namespace).length) || undefined
  if (onStatus)
    backend = (await import('../backends/status')).withStatus(backend, onStatus, settings, mount)
  const name = typeof store === 'string' ? schemeOf(store) : 'custom'
  return (await import('../backends/traced')).withTracing(backend, name, mount)
}

/** The main store with its mounts. If one cannot be opened, the others are closed again. */
export async function openTree(settings: Settings): Promise<Backend> {
  const { store, mounts, namespace } = settings
  const policyAt = await policiesOf(settings)
  if (mounts.size === 0) return openAt(namespace, store, settings, policyAt(namespace))
  const { MountedBackend } = await import('../backends/mounts')
  const { storesOf } = await import('./mount-options')
  const backends = new Map<string, Backend>()
  try {
    for (const [key, each, own] of storesOf(settings))
      backends.set(key, await openAt(key, each, own, policyAt(key)))
  } catch (error) {
    for (const backend of backends.values()) await backend.close()
    throw error
  }
  return new MountedBackend(backends, namespace)
}
