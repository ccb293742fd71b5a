import * as api from './api'
import { ANY, checkOptions, listOf } from './base/option-rules'
import { COMMAND_NAMES } from './commands/table'
import { Registry as Client } from './doors/client/registry'
import { answer, onClose } from './doors/seneca/actions'
import { addPromises } from './doors/seneca/promises'
import { snapshot } from './doors/seneca/snapshot'
import type { Seneca } from './doors/seneca/types'
import { OPTION_RULES } from './options'

const RULES = { ...OPTION_RULES, watch: listOf(['keys', ANY[1]]) }

/**
 * The Seneca plugin. It answers `role:registry` with each of these as `cmd`:
 *
 * - `set`, `get`, `list`, `remove`
 * - `has`, `info`, `getMany`, `setMany`, `removeMany`, `entries`, `count`
 * - `cas`, `txn`, `incr`, `take`, `expire`
 * - `clear`, `stats`
 */
async function registry(this: unknown, given?: api.PluginOptions): Promise<object> {
  const seneca = this as Seneca
  const { watch, ...options } = checkOptions<api.PluginOptions>(given, RULES)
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
  export function preload(this: Seneca): void {
    addPromises(this)
  }

  export import connect = api.connect
  export import RegistryError = api.RegistryError
  export type Registry = api.Registry
  export import Change = api.Change
  export import CommandName = api.CommandName
  export import Commands = api.Commands
  export import Duration = api.Duration
  export import Election = api.Election
  export import Entry = api.Entry
  export import ErrorCode = api.ErrorCode
  export import Format = api.Format
  export import Info = api.Info
  export import Instance = api.Instance
  export import Key = api.Key
  export import Lock = api.Lock
  export import Mirror = api.Mirror
  export import Options = api.Options
  export import PluginOptions = api.PluginOptions
  export import Registration = api.Registration
  export import ServiceWatch = api.ServiceWatch
  export import Settings = api.Settings
  export import Stats = api.Stats
  export import Store = api.Store
  export import StoreCommit = api.StoreCommit
  export import StoreEntry = api.StoreEntry
  export import StoreScan = api.StoreScan
  export import StoreSink = api.StoreSink
  export import Transaction = api.Transaction
  export import TypedRegistry = api.TypedRegistry
  export import Watch = api.Watch
}

export = registry
