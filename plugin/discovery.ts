import { keepName } from './runtime/bundle'
import { invalidArgument } from './base/errors'
import { ANY, BOOLEAN, checkOptions, FUNCTION, oneOf, TEXT } from './base/option-rules'
import { type Duration, parseDuration } from './base/time'
import { parseSegment, parseTtl } from './coordination/arguments'
import { catalogAt } from './coordination/cataloguer'
import { Checkup } from './coordination/checkup'
import { SERVICES } from './coordination/instances'
import { Registry } from './client/registry'
import { answer, logError, onClose } from './doors/seneca/actions'
import { type Addressees, VOUCH } from './doors/seneca/addressee'
import { noteDiscovery } from './doors/seneca/listeners'
import { HOST } from './routing/reachable'
import { Announcer } from './routing/announcer'
import { beforeClose, closeOlderTransports } from './routing/closing'
import { Directory } from './routing/directory'
import { collectListens, onListen } from './routing/listens'
import { Overlay } from './routing/overlay'
import { Router } from './routing/router'
import { Routes } from './routing/routes'
import { STRATEGY, type StrategyOption } from './routing/strategies'
import type { Candidate } from './routing/strategies/strategy'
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
  /** While it throws, rejects, gives `false` or hangs, the instance is sick and gets no calls. */
  check?: (signal: AbortSignal) => unknown
  /** The pause between checks. The default is 1 second. A check may take as long, and 2 seconds at least. */
  checkEvery?: Duration
  /** How long a message waits for a provider. The default is 0. */
  wait?: Duration
  /** Where this instance runs. It prefers providers there, and its listeners announce it. */
  zone?: string
  /** How to pick among providers. The default is `least-busy`. */
  strategy?: StrategyOption
  /** With `local`, a local action wins even over a more specific pin. The default is `specific`. */
  prefer?: 'local' | 'specific'
  /** On Consul, makes each listener a Consul service too, which DNS answers for. */
  catalog?: boolean
}

const RULES = {
  service: TEXT,
  host: HOST,
  ttl: ANY,
  drain: ANY,
  check: FUNCTION,
  checkEvery: ANY,
  wait: ANY,
  zone: TEXT,
  strategy: STRATEGY,
  prefer: oneOf('local', 'specific'),
  catalog: BOOLEAN,
}

/** Announces each `listen({ pin })`, and sends each message to the local action or the provider that fits it best. */
async function registry_discovery(this: unknown, given?: DiscoveryOptions): Promise<object> {
  const seneca = this as Host
  const { root } = seneca
  const options = checkOptions<DiscoveryOptions>(given, RULES, 'discovery')
  const ttl = parseTtl(options.ttl)
  const drain = parseDuration(options.drain ?? '1s', 'The option "drain"')
  const wait = parseDuration(options.wait ?? 0, 'The option "wait"')
  const { host, zone, catalog, check, checkEvery, strategy } = options
  const checkup = Checkup.of({ check: check?.bind(root), checkEvery })
  const service = options.service && parseSegment(options.service, 'service name')
  const registry = root.export('registry/client') as Registry | undefined
  if (!registry) throw invalidArgument("Discovery needs a registry. Call use('registry') first.")
  // Now, and not at the first `listen`.
  if (catalog) catalogAt(registry, service ? `${SERVICES}/${service}` : SERVICES)

  const context = Registry.contextOf(registry, (notice) =>
    root.log.warn({ kind: 'registry', notice }),
  )
  const routes = new Routes(root, ttl, strategy)
  const announcer = new Announcer(root, context, {
    service,
    host,
    zone,
    catalog,
    checkup,
    ttl,
    drain,
    // Seneca's close would wait for the messages that wait for a provider.
    onShut: () => routes.naps.end(),
  })
  const report = (error: unknown): void => logError(root, error)
  const directory = new Directory(root, context, routes, announcer.own.keys, report)
  beforeClose(root, () => announcer.leave())
  onClose(seneca, async () => {
    await announcer.leave()
    announcer.close()
    directory.close()
    routes.close()
    await closeOlderTransports(root)
  })
  const router = new Router(announcer, directory, routes, { zone, wait })
  new Overlay(seneca, { router, announcer, directory }, options.prefer !== 'local').install()
  seneca.add(VOUCH, ({ to }, reply) =>
    answer(async () => (await announcer.vouch(to as Addressees)) ?? {}, reply),
  )
  await directory.start()
  await onListen(seneca, (listening) =>
    announcer.announce(listening, (key, announcement) => directory.offer(key, announcement)),
  )
  // Seneca fails on an async plugin that gives nothing.
  return {}
}

namespace registry_discovery {
  export type Options = DiscoveryOptions
  export type Provider = Candidate

  /** @internal */
  export function preload(this: Host): void {
    noteDiscovery(this.root)
    collectListens(this.root)
  }
}

keepName(registry_discovery, 'registry_discovery')

export = registry_discovery
