import { keepName } from './runtime/bundle'
import * as api from './api'
import { invalidArgument } from './base/errors'
import { checkOptions, listOf } from './base/option-rules'
import { COMMAND_NAMES } from './commands/table'
import { Registry as Client } from './client/registry'
import { answer, onClose } from './doors/seneca/actions'
import {
  hideCredentials,
  type PluginDescription,
  revealed,
  hidingShape,
} from './doors/seneca/credentials'
import { prepare } from './doors/seneca/prepare'
import { snapshot } from './doors/seneca/snapshot'
import type { Seneca } from './doors/seneca/types'
import { OPTION_RULES } from './setup/options'

const RULES = { ...OPTION_RULES, watch: listOf(['keys', (key) => key != null]) }

/**
 * The Seneca plugin. It answers `role:registry` with `cmd:set`, `get`, `list` and `remove`, and with
 * each other name in the type `Commands`.
 */
async function registry(this: unknown, given?: api.PluginOptions): Promise<object> {
  const seneca = this as Seneca
  const { watch, ...options } = checkOptions<api.PluginOptions>(revealed(given), RULES)
  const client = await api.connect(options)
  const dispatcher = Client.dispatcherOf(client)

  for (const cmd of COMMAND_NAMES) {
    seneca.add({ role: 'registry', cmd }, (message, reply) =>
      answer(() => dispatcher.call(cmd, message), reply),
    )
  }
  onClose(seneca, () => client.close())
  if (watch) await (await import('./doors/seneca/changes')).announceChanges(seneca, client, watch)

  return { exports: { client, store: () => snapshot(dispatcher) } }
}

namespace registry {
  /** @internal Seneca runs this during `use`, so `post` is there on the next line. */
  export function preload(this: Seneca, plugin: PluginDescription): void {
    const { options } = plugin
    prepare(this)
    hideCredentials(this, plugin)
    // What Seneca makes of options that are no object. It then drops them, which would mean memory.
    if (options && 'value$' in options) {
      throw invalidArgument("The options must be an object, as in use('registry', { store: url }).")
    }
  }

  export import connect = api.connect
  export import RegistryError = api.RegistryError
  export type Registry = api.Registry
  export import Awaitable = api.Awaitable
  export import CacheOptions = api.CacheOptions
  export import CasResult = api.CasResult
  export import Change = api.Change
  export import ChangesOptions = api.ChangesOptions
  export import CodecOptions = api.CodecOptions
  export import CommandName = api.CommandName
  export import Commands = api.Commands
  export import ConsulOptions = api.ConsulOptions
  export import CountOptions = api.CountOptions
  export import Credential = api.Credential
  export import DiscoverOptions = api.DiscoverOptions
  export import Duration = api.Duration
  export import Election = api.Election
  export import ElectionOptions = api.ElectionOptions
  export import Entry = api.Entry
  export import EntryPage = api.EntryPage
  export import ErrorCode = api.ErrorCode
  export import ErrorInfo = api.ErrorInfo
  export import Flag = api.Flag
  export import Format = api.Format
  export import HistoryOptions = api.HistoryOptions
  export import HttpOptions = api.HttpOptions
  export import Info = api.Info
  export import Instance = api.Instance
  export import InstanceChange = api.InstanceChange
  export import IterateOptions = api.IterateOptions
  export import Key = api.Key
  export import KeyPage = api.KeyPage
  export import KeyValue = api.KeyValue
  export import Limits = api.Limits
  export import ListOptions = api.ListOptions
  export import Listener = api.Listener
  export import Lock = api.Lock
  export import LockOptions = api.LockOptions
  export import MatchOptions = api.MatchOptions
  export import Meta = api.Meta
  export import Mirror = api.Mirror
  export import MirrorChange = api.MirrorChange
  export import MirrorOptions = api.MirrorOptions
  export import Mount = api.Mount
  export import MovedHistory = api.MovedHistory
  export import NatsOptions = api.NatsOptions
  export import NewEntry = api.NewEntry
  export import Options = api.Options
  export import PageOptions = api.PageOptions
  export import PastChange = api.PastChange
  export import PluginOptions = api.PluginOptions
  export import PurgeOptions = api.PurgeOptions
  export import RangeOptions = api.RangeOptions
  export import RedisOptions = api.RedisOptions
  export import RegisterOptions = api.RegisterOptions
  export import Registration = api.Registration
  export import RemovalReason = api.RemovalReason
  export import RemoveOptions = api.RemoveOptions
  export import RollbackOptions = api.RollbackOptions
  export import RollbackResult = api.RollbackResult
  export import Schemas = api.Schemas
  export import ServiceWatch = api.ServiceWatch
  export import SetOptions = api.SetOptions
  export import SettingCodec = api.SettingCodec
  export import Settings = api.Settings
  export import SettingsControls = api.SettingsControls
  export import SettingsOptions = api.SettingsOptions
  export import Stats = api.Stats
  export import StatusListener = api.StatusListener
  export import Store = api.Store
  export import StoreCommit = api.StoreCommit
  export import StoreContent = api.StoreContent
  export import StoreEntry = api.StoreEntry
  export import StoreScan = api.StoreScan
  export import StoreSink = api.StoreSink
  export import StoreWrite = api.StoreWrite
  export import Term = api.Term
  export import Transaction = api.Transaction
  export import TypedRegistry = api.TypedRegistry
  export import Watch = api.Watch
  export import WatchOptions = api.WatchOptions
  export import WriteOptions = api.WriteOptions
}

keepName(registry, 'registry')
Object.assign(registry, { defaults: hidingShape() })

export = registry
