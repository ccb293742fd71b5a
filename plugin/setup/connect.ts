import type { Backend } from '../backends/backend'
import { invalidArgument } from '../base/errors'
import { refuseUnset } from '../base/option-rules'
import { isRecord } from '../base/values'
import { Dispatcher } from '../dispatch/dispatcher'
import { Registry } from '../client/registry'
import type { TypedRegistry } from '../client/typed'
import { openTree } from './open'
import { type Options, parseOptions, type Settings } from './options'
import { KINDS } from './schemes'
import type { Schemas } from '../backends/values/options'

/** Opens a registry whose values have the types that its schemas give their keys. */
export function connect<S extends Schemas>(
  options: Options & { schemas: S },
): Promise<TypedRegistry<S>>
/** Opens a registry, given a store URL or options. It does not wait for a server to be up. */
export function connect(options?: string | Options): Promise<Registry>
export async function connect(...given: unknown[]): Promise<Registry> {
  const [options, more] = given
  if (given.length > 0) refuseUnset(options, 'The argument of connect')
  // Not any second argument: `urls.map(connect)` passes an index.
  if (isRecord(more))
    throw invalidArgument('connect takes one argument. Write connect({ store: url, ...options }).')
  return new Registry(await openDispatcher(parseOptions(options)))
}

/** @internal */
export async function openDispatcher(
  settings: Settings,
  wrap = (backend: Backend): Backend => backend,
): Promise<Dispatcher> {
  await checkSections(settings)
  const { codec, schemas } = settings
  const layer =
    codec || schemas ? await (await import('./value-layer')).valueLayer(settings) : undefined
  const cached = await cacheLayer(settings)
  const backend = cached(wrap(await openTree(settings)))
  return layer ? layer(backend) : new Dispatcher(backend, settings)
}

/** Checks the option before a store is opened that would need closing. */
async function cacheLayer(settings: Settings): Promise<(backend: Backend) => Backend> {
  if (!settings.cache) return (backend) => backend
  const { CachedBackend, cacheSettings } = await import('../backends/cache')
  const checked = cacheSettings(settings.cache)
  return (backend) => new CachedBackend(backend, checked, settings)
}

/** Also where the store is another, so that a unit test on memory finds the misspelling. */
async function checkSections(settings: Settings): Promise<void> {
  for (const [name, kind] of Object.entries(KINDS)) {
    const section = settings[name as keyof Settings]
    if (section) await kind.checkOptions?.(section)
  }
}
