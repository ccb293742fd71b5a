import { type Command, Option } from 'commander'
import type { Options } from '../../plugin/api'
import { defaultStore } from './default-store'

interface StoreFlags {
  store?: string
  namespace?: string
  config?: string
}

/** Adds the flags that pick a store. */
export function addStoreFlags(command: Command): Command {
  return command
    .addOption(
      new Option(
        '--store <url>',
        'where the tree is kept; by default, a SQLite file in your data folder',
      ).env('REGISTRY_STORE'),
    )
    .option('--namespace <key>', 'work below this key, as if it were the root')
    .option('--config <file>', 'library options, as JSON, YAML or a JavaScript module')
}

/** The library's options. A flag wins over the environment, and that over `--config`. */
export async function libraryOptions(command: Command): Promise<Options> {
  const flags = command.opts<StoreFlags>()
  const options: Options =
    flags.config === undefined ? {} : await (await import('./config')).readConfig(flags.config)
  // One that is there but undefined stays, for `connect` to refuse.
  if (flags.store !== undefined || !('store' in options))
    options.store = flags.store ?? defaultStore()
  if (flags.namespace !== undefined) options.namespace = flags.namespace
  return options
}
