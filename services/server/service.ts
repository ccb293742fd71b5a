import { Naps } from '../../plugin/base/time'
import { connect } from '../../plugin/connect'
import { Registry } from '../../plugin/doors/client/registry'
import type { NatsListener } from '../../plugin/doors/nats/listener'
import type { Options } from '../../plugin/options'
import { Calls } from './calls'
import { Health } from './health'
import { HttpListener } from './http-listener'
import type { Log } from './log'
import { Metrics } from './metrics'
import { Router } from './router'
import { actRoute } from './routes/act'
import { commandsRoute } from './routes/commands'
import { healthRoute, metricsRoute } from './routes/monitoring'
import { WatchStreams } from './routes/watch'
import type { ServiceSettings } from './settings'
import { sweep } from './sweep'

/** A running registry service. */
export interface Service {
  url: string
  /** Takes no new calls, finishes those in flight, and lets go of everything. */
  stop(): Promise<void>
}

/** Beyond a call's own deadline: time for its body to arrive and its reply to leave. */
const STOP_GRACE_MS = 3000

export async function startService(
  settings: ServiceSettings,
  options: Options,
  log: Log,
): Promise<Service> {
  const registry = await connect(options)
  const dispatcher = Registry.dispatcherOf(registry)
  let nats: NatsListener | undefined
  const metrics = new Metrics()
  const health = new Health(dispatcher, log, () => nats?.listening)
  const calls = new Calls(dispatcher, metrics, 'http')
  const streams = new WatchStreams(dispatcher, settings.maxStreams, metrics)
  const routes = [
    commandsRoute(calls),
    actRoute(calls),
    streams.route,
    healthRoute(health),
    metricsRoute(metrics, health, registry),
  ]
  const router = new Router(routes, settings, metrics, log)
  const http = new HttpListener(settings, router, metrics, log)
  const sweeps = new Naps()

  async function stop(): Promise<void> {
    sweeps.end()
    const closed = [http.close(dispatcher.timeout + STOP_GRACE_MS), nats?.close()]
    streams.endAll()
    await Promise.all(closed)
    await registry.close()
  }

  try {
    const url = await http.listen()
    if (settings.nats !== undefined) {
      const { openNatsDoor } = await import('./nats-door')
      const natsCalls = new Calls(dispatcher, metrics, 'nats')
      nats = await openNatsDoor(settings.nats, options, registry, natsCalls, log)
    }
    router.started = true
    if (settings.sweep > 0 && !dispatcher.exclusive)
      void sweep(dispatcher, settings.sweep, sweeps, log)
    // So that the log tells at once of a store that is down.
    void health.report()
    return { url, stop }
  } catch (error) {
    await stop()
    throw error
  }
}
