import plugin = require('seneca-registry')
import testing = require('seneca-registry/testing')

export async function open(options: plugin.Options): Promise<plugin.Registry> {
  const store: plugin.Store = await testing.withFaults('memory:')
  const registry = await plugin.connect({ ...options, store })
  await registry.watch('a', (change: plugin.Change<number>) => change.value?.toFixed())
  return registry
}
