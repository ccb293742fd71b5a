/* All that `services/` takes from the plugin beyond its public entry points. No user can load it. */

export type { Codec } from './backends/values/codec'
export { checkCodecOptions, toList } from './backends/values/options'
export { isWrapper } from './backends/values/wrapper'
export * from './backends/http/wire'
export { type NatsSettings, natsSettings } from './backends/nats/options'
export { type Deferred, deferred, ignore, isPromise } from './base/awaitable'
export { Budget, weightOf } from './base/budget'
export { codeOf, describe, invalidArgument, isOutage, messageOf, quote } from './base/errors'
export { checkNumbers, losesDigits, TOKEN } from './base/json-text'
export { compareKeys, isAtOrBelow, parseBranch, prefixOf, ROOT, spelled } from './base/keys'
export { DEFAULT_LIMITS, exceedsBytes } from './base/limits'
export { refuseUnset } from './base/option-rules'
export type { Hold, Pool } from './base/pool'
export { isProcessKey } from './base/process-keys'
export { byDeadline, Naps, parseDuration, startTimer, steadyNow } from './base/time'
export { encodeJson, isRecord } from './base/values'
export { Registry } from './client/registry'
export { flag } from './commands/arguments'
export { refuseUnknown } from './commands/fields'
export type { Call, Footprint } from './commands/command'
export { arrayOf, objectOf, ref, type Schema } from './commands/json-schemas'
export { COMMAND_NAMES, commandNamed, isCommandName } from './commands/table'
export { parseTtl } from './coordination/arguments'
export {
  isWeight,
  parseStandby,
  SERVICES,
  STANDBY,
  type Status,
  statusesOf,
  traitsOf,
} from './coordination/instances'
export type { Dispatcher } from './dispatch/dispatcher'
export { clockAt, probe } from './dispatch/places'
export { type Attempt, type Hook, type Origin } from './dispatch/hook'
export { parsed } from './engine/history/format'
export { checksumsOf } from './dispatch/watch/checksums'
export type { Watcher } from './dispatch/watch/watcher'
export type { NatsListener } from './doors/nats/listener'
export { dataOf } from './doors/seneca/actions'
export { splitMeta, storedMetaOf } from './engine/notes'
export { sweep } from './engine/sweep'
export { sectionFor, sectionNameOf, serverOf } from './setup/mount-options'
export { HOST, reachable } from './routing/reachable'
export { connectWithin } from './setup/connect-within'
export { parseLimits, parseOptions } from './setup/options'
export { kindOf } from './setup/schemes'
export {
  decode as decodeConsulPair,
  isReserved as isReservedInConsul,
} from './stores/consul/format'
export { Tree } from './tree/tree'

export function loadCodec(): Promise<typeof import('./backends/values/codec')> {
  return import('./backends/values/codec')
}

/** Not an export of its own, because every command line would then load the NATS client. */
export function loadNatsDoor(): Promise<typeof import('./doors/nats/registry-door')> {
  return import('./doors/nats/registry-door')
}
