import type { Backend } from '../backends/backend'
import { Dispatcher } from '../dispatch/dispatcher'
import type { Settings } from './options'
import { ValueBackend } from '../backends/values/backend'
import { checkCodecOptions, checkSchemas } from '../backends/values/options'
import { SchemaChecks } from '../backends/values/schemas'
import { DecodingView } from '../dispatch/decoding-view'

/** Checks the options and derives the keys, before a store is opened that would need closing. */
export async function valueLayer(settings: Settings): Promise<(backend: Backend) => Dispatcher> {
  const { namespace, limits, schemas = {} } = settings
  checkSchemas(schemas)
  const options = settings.codec && checkCodecOptions(settings.codec)
  const codec =
    options && (await (await import('../backends/values/codec')).Codec.from(options, limits))
  const checks = new SchemaChecks(schemas, namespace, codec?.encrypts === true)
  const coding = codec && {
    encode: codec.encode.bind(codec),
    view: new DecodingView(namespace, codec),
  }
  return (backend) =>
    new Dispatcher(new ValueBackend(backend, codec, checks), { ...settings, ...coding })
}
