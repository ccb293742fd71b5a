/* All that the package's main entry makes public. `index.ts` repeats the names for `require`. */

export { ErrorCode, RegistryError } from './base/errors'
export { Key } from './base/keys'
export { Duration } from './base/time'
export { CommandName, Commands, Stats, Transaction } from './commands/types'
export { Change } from './commands/watch/watcher'
export { connect } from './connect'
export type { Registry } from './doors/client/registry'
export { Watch } from './doors/client/watching'
export { Entry, Info } from './engine/replies'
export { Options, PluginOptions } from './options'
export { Store, StoreCommit, StoreEntry, StoreScan, StoreSink } from './stores/store'
