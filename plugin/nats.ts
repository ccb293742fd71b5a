import { keepName } from './runtime/bundle'
import { invalidArgument } from './base/errors'
import { checkOptions, notUnset, OBJECT, TEXT } from './base/option-rules'
import { answer } from './doors/seneca/actions'
import { client } from './doors/seneca/nats/client'
import { listen } from './doors/seneca/nats/listen'
import {
  hideCredentials,
  hideTransportCredentials,
  type PluginDescription,
  revealed,
  hidingShape,
} from './doors/seneca/credentials'
import { prepare } from './doors/seneca/prepare'
import type { Message, Seneca } from './doors/seneca/types'
import type { NatsOptions } from './backends/nats/options'

/** What holds for each `listen` and `client` that does not say otherwise. */
interface TransportOptions {
  /** The default is `nats://127.0.0.1:4222`. */
  url?: string
  /** How to reach NATS. */
  nats?: NatsOptions
}

/** The Seneca transport `type: 'nats'`. The message `role:X,cmd:Y` travels on the subject `X.Y`. */
function registry_nats(this: unknown, given?: TransportOptions): void {
  const seneca = this as Seneca
  const defaults = checkOptions<TransportOptions>(revealed(given), {
    url: notUnset(TEXT),
    nats: OBJECT,
  })
  // On the root: an error of a message sent through a plugin's own instance is fatal.
  const { root } = seneca
  seneca.add('role:transport,hook:listen,type:nats', (config, reply) =>
    answer(() => listen(root, withServer({ ...defaults, ...listenOptions(config) }, root)), reply),
  )
  seneca.add('role:transport,hook:client,type:nats', (config, reply) =>
    answer(() => client(root, withServer({ ...defaults, ...revealed(config) }, root)), reply),
  )
}

/** Only `url` names the server. A `host` in its place would quietly mean this machine's. */
function withServer(config: Message, root: Seneca): Message {
  // Seneca adds its own `host` and `port` to every call.
  const { transport = {} } = root.options() as { transport?: Message }
  const given = ['host', 'port'].find(
    (name) => config[name] != null && config[name] !== transport[name],
  )
  if (!given || config.url !== undefined) return config
  throw invalidArgument(
    `The type nats takes no "${given}". Name the server with "url", as in nats://127.0.0.1:4222.`,
  )
}

/** Or a user would take the listener for one that asks for this token. */
function listenOptions(given: Message): Message {
  const config = revealed(given)
  if ((config.nats as NatsOptions | undefined)?.serviceToken === undefined) return config
  throw invalidArgument(
    'The option "nats.serviceToken" is for clients. To ask for tokens, run seneca-registry serve --nats.',
  )
}

namespace registry_nats {
  export type Options = TransportOptions

  /** @internal */
  export function preload(this: Seneca, plugin: PluginDescription): void {
    prepare(this)
    hideCredentials(this, plugin)
    hideTransportCredentials(this)
  }
}

keepName(registry_nats, 'registry_nats')
Object.assign(registry_nats, { defaults: hidingShape() })

export = registry_nats
