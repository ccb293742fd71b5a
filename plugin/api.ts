/*
 * All that the package's main entry makes public: `connect`, `RegistryError`, and each type that
 * their signatures name. `index.ts` repeats the names for `require`.
 */

export { Awaitable } from './base/awaitable'
export { Credential } from './base/credentials'
export { ErrorCode, ErrorInfo, RegistryError } from './base/errors'
export { Key } from './base/keys'
export { Limits } from './base/limits'
export { Duration } from './base/time'
export {
  CommandName,
  Commands,
  CountOptions,
  Flag,
  ListOptions,
  MatchOptions,
  NewEntry,
  PageOptions,
  PurgeOptions,
  RangeOptions,
  RemoveOptions,
  RollbackOptions,
  SetOptions,
  Stats,
  Transaction,
  WriteOptions,
} from './commands/types'
export { Change } from './dispatch/watch/watcher'
export { connect } from './setup/connect'
export { Election, ElectionOptions, Term } from './coordination/election'
export { Lock, LockOptions } from './coordination/lock'
export { Mirror, MirrorChange, MirrorOptions } from './coordination/mirror'
export { RegisterOptions, Registration } from './coordination/registration'
export { DiscoverOptions, Instance, InstanceChange, ServiceWatch } from './coordination/services'
export { SettingCodec } from './coordination/setting'
export { Settings, SettingsControls, SettingsOptions } from './coordination/settings'
export { IterateOptions } from './tree/iterating'
export type { Registry } from './client/registry'
export { TypedRegistry } from './client/typed'
export { ChangesOptions, Listener, Watch, WatchOptions } from './tree/watching'
export { HistoryOptions } from './engine/history/policy'
export { MovedHistory, PastChange, RollbackResult } from './engine/history/types'
export { CasResult, Entry, EntryPage, Info, KeyPage, KeyValue, Meta } from './engine/replies'
export { Mount, Options, PluginOptions } from './setup/options'
export { CacheOptions } from './backends/cache/options'
export { StatusListener } from './backends/status'
export { HttpOptions } from './backends/http/options'
export { NatsOptions } from './backends/nats/options'
export { ConsulOptions } from './stores/consul/options'
export { RedisOptions } from './stores/redis/options'
export {
  Content as StoreContent,
  RemovalReason,
  Store,
  StoreCommit,
  StoreEntry,
  StoreScan,
  StoreSink,
  StoreWrite,
} from './stores/store'
export { CodecOptions, Format, Schemas } from './backends/values/options'
