import { getHeapStatistics } from 'node:v8'
import type { Options } from '../../plugin/api'
import {
  Budget,
  clockAt,
  connectWithin,
  ignore,
  invalidArgument,
  Naps,
  parseOptions,
  Tree,
  type NatsListener,
} from '../../plugin/internal'
import { Audit } from './audit'
import { AuditFile } from './audit-file'
import { Calls } from './calls'
import { Health } from './health'
import { HttpListener } from './http-listener'
import type { Log } from './log'
import { Metrics } from './metrics'
import { forStores, openNatsDoor } from './nats-door'
import { guard } from './rights/guard'
import { Router } from './router'
import { ACCESS_ROUTE } from './routes/access'
import { actRoute } from './routes/act'
import { commandsRoute } from './routes/commands'
import { consoleRoutes } from './routes/console'
import { keysRoute } from './routes/keys'
import { healthRoute, metricsRoute } from './routes/monitoring'
import { openApiRoute } from './routes/openapi'
import { drainedRoute, prometheusRoute } from './routes/services'
import { WatchStreams } from './routes/watch'
import type { ServiceSettings } from './settings'
import { keepSwept } from './sweep'

/** A running registry service. */
export interface Service {
  url: string
  /** Takes no new calls, finishes those in flight, and lets go of everything. */
  stop(): Promise<void>
}

/** Beyond a call's own deadline: time for its body to arrive and its reply to leave. */
const GRACE_MS = 3000

export async function startService(
  settings: ServiceSettings,
  options: Options,
  log: Log,
): Promise<Service> {
  refuseRichValues(options)
  const pages = await consoleRoutes()
  const metrics = new Metrics()
  const budget = new Budget(getHeapStatistics().heap_size_limit)
  metrics.gauge('registry_budget_used_bytes', 'Bytes in flight or watched.', () => budget.used)
  const { namespace, limits, timeout } = parseOptions(options)
  const auditFile =
    settings.audit === undefined ? undefined : await AuditFile.open(settings.audit, timeout, log)
  const audit = auditFile && new Audit(auditFile, namespace)
  if (auditFile)
    metrics.gauge('registry_audit_up', '0 while the audit file cannot be written.', () =>
      Number(!auditFile.trouble),
    )
  const hooks = [metrics.countCall, audit?.hook, guard(namespace), audit?.gate].filter(
    (hook) => hook !== undefined,
  )
  const registry = await connectWithin(forStores(options, settings.nats), budget, ...hooks)
  const dispatcher = Tree.dispatcherOf(registry)
  let nats: NatsListener | undefined
  const health = new Health(dispatcher, log, () => nats?.listening)
  const calls = new Calls(dispatcher)
  const streams = new WatchStreams(dispatcher, settings.maxStreams, metrics)
  const routes = [
    commandsRoute(calls),
    actRoute(calls),
    keysRoute(calls, limits, settings),
    streams.route,
    prometheusRoute(calls),
    drainedRoute(dispatcher),
    healthRoute(health),
    metricsRoute(metrics, health, registry),
    ACCESS_ROUTE,
    openApiRoute(settings.tokens.areNeeded),
    ...pages,
  ]
  const router = new Router(routes, settings, budget, metrics, log, audit)
  const http = new HttpListener(settings, router, metrics, log, dispatcher.timeout + GRACE_MS)
  const chores = new Naps()

  async function stop(): Promise<void> {
    chores.end()
    const closed = Promise.all([http.close(), nats?.close()])
    streams.endAll()
    await closed
    await registry.close()
    await auditFile?.close()
  }

  try {
    const url = await http.listen()
    const tokens = settings.natsTrusted ? undefined : settings.tokens
    if (settings.nats !== undefined)
      nats = await openNatsDoor(settings.nats, options, { registry, calls, tokens, audit, log })
    router.started = true
    if (settings.sweep > 0) keepSwept(dispatcher, settings.sweep, chores, log)
    void settings.tokens.follow(chores, log)
    // Callers' locks go by this process's idea of the store's time.
    const learnTime = async (key: string): Promise<void> =>
      clockAt(dispatcher, key)?.ready(Infinity, 0)
    for (const key of ['locks', ...Object.keys(options.mounts ?? {})]) learnTime(key).catch(ignore)
    // So that the log tells at once of a store that is down.
    void health.report()
    return { url, stop }
  } catch (error) {
    await stop()
    throw error
  }
}

/** A Map or a BigInt that the service decoded would be damaged on its way to the caller. */
function refuseRichValues({ codec }: Options): void {
  if ([codec?.format ?? 'json'].flat().every((format) => format === 'json')) return
  throw invalidArgument(
    'The service speaks JSON, so its "codec.format" can only be json. Give the codec to its clients.',
  )
}
