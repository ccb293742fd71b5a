import { invalidArgument } from './base/errors'
import { ANY, checkOptions, TEXT } from './base/option-rules'
import { type Duration, parseDuration } from './base/time'
import { parseSegment, parseTtl } from './coordination/arguments'
import { Registry } from './client/registry'
import { logError, onClose } from './doors/seneca/actions'
import { HOST } from './routing/announcement'
import { Announcer } from './routing/announcer'
import { beforeClose, closeOlderTransports } from './routing/closing'
import { Directory } from './routing/directory'
import { collectListens, onListen } from './routing/listens'
import { Router } from './routing/router'
import { Routes } from './routing/routes'
import type { Host } from './routing/types'

/** The options of the plugin. */
interface DiscoveryOptions {
  /** The name to register under. The default is the instance's tag, or else the pin's role. */
  service?: string
  /** The host that others should call. The default is the one that the listener is bound to. */
  host?: string
  /** How long a listener stays announced after its last renewal. The default is 10 seconds. */
  ttl?: Duration
  /** At close, how long no message must have come before listeners stop. The default is 1 second. */
  drain?: Duration
}

const RULES = { service: TEXT, host: HOST, ttl: ANY, drain: ANY }

/** Announces each `listen({ pin })`, and sends what no local action takes to a live provider. */
async function registry_discovery(this: unknown, given?: DiscoveryOptions): Promise<object> {
  const seneca = this as Host
  const { root } = seneca
  const options = checkOptions<DiscoveryOptions>(given, RULES, 'discovery')
  const ttl = parseTtl(options.ttl)
  const drain = parseDuration(options.drain ?? '1s', 'The option "drain"')
  const service = options.service && parseSegment(options.service, 'service name')
  const registry = root.export('registry/client') as Registry | undefined
  if (!registry) throw invalidArgument("Discovery needs a registry. Call use('registry') first.")

  const announcer = new Announcer(root, registry, { service, host: options.host, ttl, drain })
  const context = Registry.contextOf(registry, (notice) =>
    root.log.warn({ kind: 'registry', notice }),
  )
  const routes = new Routes(root, ttl)
  const report = (error: unknown): void => logError(root, error)
  const directory = new Directory(root, context, routes, announcer.ownKeys, report)
  beforeClose(root, () => announcer.leave())
  onClose(seneca, async () => {
    await announcer.leave()
    directory.close()
    routes.close()
    await closeOlderTransports(root)
  })
  new Router(root, announcer, directory, routes).catchAll(seneca)
  await directory.start()
  await onListen(seneca, (listening) =>
    announcer.announce(listening, (key, announcement) => directory.offer(key, announcement)),
  )
  // Seneca fails on an async plugin that gives nothing.
  return {}
}

namespace registry_discovery {
  export type Options = DiscoveryOptions

  /** @internal */
  export function preload(this: Host): void {
    collectListens(this.root)
  }
}

export = registry_discovery
