import {
  type Dispatcher,
  invalidArgument,
  quote,
  Registry,
  SERVICES,
  type Status,
  statusesOf,
  traitsOf,
} from '../../../plugin/internal'
import { refuseUnwritable } from '../access'
import type { Calls } from '../calls'
import { Failure } from '../failures'
import type { Handler, Route } from '../router'

/** A target group of Prometheus's HTTP discovery. */
interface Group {
  targets: string[]
  labels: Record<string, string>
}

export function prometheusRoute(calls: Calls): Route {
  return {
    path: '/v1/sd/prometheus',
    methods: {
      async GET(exchange) {
        const query = exchange.query('service', 'tag')
        const [service, tag] = [query.get('service'), query.get('tag')]
        const key = service ? `${SERVICES}/${service}` : SERVICES
        const { entries } = await calls.run(exchange.visit, 'entries', { key })
        const wanted = statusesOf(entries).filter(
          ({ health, value }) =>
            health === 'healthy' && (!tag || traitsOf(value).tags.includes(tag)),
        )
        await exchange.sendJson(200, wanted.flatMap(groupOf))
      },
    },
  }
}

/** None for an instance with no address, such as a listener on NATS. */
function groupOf({ service, id, value }: Status): Group[] {
  const { host, port, weight, tags, zone } = traitsOf(value)
  // Prometheus puts it into a URL as it is.
  if (!port || !host || !/^[\w.:-]+$/.test(host)) return []
  const { type } = value as { type?: unknown }
  const labels = {
    service,
    ...(zone && { zone }),
    __meta_registry_id: id,
    __meta_registry_weight: String(weight),
    // With a comma at each end, as in Prometheus's Consul discovery, so that one regex finds any tag.
    ...(tags.length > 0 && { __meta_registry_tags: `,${tags.join(',')},` }),
    ...(typeof type === 'string' && { __meta_registry_type: type }),
  }
  return [{ targets: [`${host.includes(':') ? `[${host}]` : host}:${port}`], labels }]
}

export function drainedRoute(dispatcher: Dispatcher): Route {
  const handler =
    (verb: 'drain' | 'resume'): Handler =>
    async (exchange, rest) => {
      exchange.query()
      const [service, id] = namesIn(rest)
      refuseUnwritable(exchange, `${SERVICES}/${service}/${id}`)
      const registry = new Registry(dispatcher, exchange.visit)
      if (!(await registry[verb](service, id)))
        throw new Failure(
          404,
          'not_found',
          `The service ${quote(service)} has no instance ${quote(id)}.`,
        )
      await exchange.sendJson(200, {})
    }
  return { path: '/v1/drained/*', methods: { PUT: handler('drain'), DELETE: handler('resume') } }
}

function namesIn(path: string): string[] {
  const names = path.split('/')
  try {
    if (names.length === 2) return names.map(decodeURIComponent)
  } catch {
    // Told below.
  }
  throw invalidArgument(
    'The path must be /v1/drained/<service>/<id>, with each name percent-encoded.',
  )
}
