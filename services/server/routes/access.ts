import type { Route } from '../router'

/** Lets a caller, such as the console, check its token without trying a write. */
export const ACCESS_ROUTE: Route = {
  path: '/v1/access',
  methods: {
    GET(exchange) {
      const { name, rights } = exchange.visit.caller
      const named = name !== undefined && {
        name,
        rights: { read: rights.read, write: rights.write, pins: rights.pins },
      }
      return exchange.sendJson(200, { write: rights.writesAnything, ...named })
    },
  },
}
