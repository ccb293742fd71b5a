import type { Route } from '../router'

/** Lets a caller, such as the console, check its token without trying a write. */
export const ACCESS_ROUTE: Route = {
  path: '/v1/access',
  methods: {
    GET: (exchange) => exchange.sendJson(200, { write: exchange.permission === 'write' }),
  },
}
