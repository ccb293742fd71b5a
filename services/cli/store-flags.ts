import { type Command, Option } from 'commander'
import type { Options } from '../../plugin/options'

/** Adds the flags that pick a store. */
export function addStoreFlags(command: Command): Command {
  return command.addOption(
    new Option('--store <url>', 'where the tree is kept').env('REGISTRY_STORE'),
  )
}

/** The library's options, from those flags. */
export function libraryOptions(command: Command): Promise<Options> {
  return Promise.resolve({ store: command.optsWithGlobals<{ store?: string }>().store })
}
