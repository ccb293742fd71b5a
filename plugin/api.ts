/* All that the package's main entry makes public. `index.ts` repeats the names for `require`. */

export { type ErrorCode, RegistryError } from './base/errors'
export type { Key } from './base/keys'
export type { Duration } from './base/time'
export type { CommandName, Commands, Stats, Transaction } from './commands/types'
export type { Change } from './commands/watch/watcher'
export { connect } from './connect'
export type { Registry } from './doors/client/registry'
export type { Watch } from './doors/client/watching'
export type { Entry, Info } from './engine/replies'
export type { Options, PluginOptions } from './options'
export type { Store, StoreCommit, StoreEntry, StoreScan, StoreSink } from './stores/store'
