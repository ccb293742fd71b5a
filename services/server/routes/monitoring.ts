import type { Registry, Stats } from '../../../plugin/api'
import { ignore, ROOT } from '../../../plugin/internal'
import { Refusal } from '../failures'
import type { Health } from '../health'
import type { Metrics } from '../metrics'
import type { Route } from '../router'

export function healthRoute(health: Health): Route {
  return {
    path: '/health',
    open: true,
    methods: {
      async GET(exchange) {
        const report = await health.report()
        await exchange.sendJson(report.ok ? 200 : 503, report)
      },
    },
  }
}

export function metricsRoute(metrics: Metrics, health: Health, registry: Registry): Route {
  let stats: Stats | undefined
  metrics.gauge('registry_up', '1 while /health answers 200.', async () =>
    Number((await health.report()).ok),
  )
  metrics.gauge('registry_pending_calls', 'Calls waiting on the store.', () => stats?.pending)
  metrics.gauge('registry_watchers', 'Watchers, through any door.', () => stats?.watchers)
  metrics.gauge('registry_keys', 'Keys, where the store can tell cheaply.', () => stats?.keys)
  return {
    path: '/metrics',
    methods: {
      async GET(exchange) {
        if (!exchange.visit.caller.rights.mayRead(ROOT))
          throw new Refusal(
            403,
            'The figures are of the whole tree. Use a token that may read "/".',
          )
        stats = await registry.stats().catch(ignore)
        const body = Buffer.from(await metrics.all.metrics())
        await exchange.send(200, { 'content-type': metrics.all.contentType }, body)
      },
    },
  }
}
