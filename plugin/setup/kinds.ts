/* Every store, and every client of a registry service. Each loads its code only when it is used. */
import type { Backend } from '../backends/backend'
import type { ErrorCode } from '../base/errors'
import type { Store } from '../stores/store'
import { HTTP, MEMORY, type ServiceSections, type StoreSections, type Table } from './kind'

/** The error for a scheme that is not here. */
export const UNKNOWN_SCHEME: ErrorCode = 'invalid_argument'

export const STORES: Table<StoreSections, Store> = {
  memory: MEMORY,
  consul: {
    schemes: ['consul', 'consul+https'],
    async open(url, { consul, timeout, budget }) {
      const { consulStore } = await import('../stores/consul')
      const { withMigration } = await import('../engine/history/migration')
      return withMigration(consulStore(url, consul, timeout, budget?.largest))
    },
    checkOptions: async (given) =>
      (await import('../stores/consul/options')).checkConsulOptions(given),
    anonymous: { token: '' },
  },
  sqlite: {
    schemes: ['sqlite'],
    open: async (url, { timeout, budget }) =>
      (await import('../stores/sqlite')).sqliteStore(url, timeout, budget?.largest),
    hasOpenUrl: true,
    missing: async (url) => (await import('../stores/sqlite/file')).whyMissing(url),
  },
  redis: {
    schemes: ['redis', 'rediss'],
    open: async (url, { redis, timeout, budget }) =>
      (await import('../stores/redis')).redisStore(url, redis, timeout, budget?.largest),
    checkOptions: async (given) =>
      (await import('../stores/redis/options')).checkRedisOptions(given),
  },
}

export const SERVICES: Table<ServiceSections, Backend> = {
  nats: {
    schemes: ['nats'],
    open: async (url, { nats, timeout }) =>
      (await import('../backends/nats')).openNats(url, nats, timeout),
    checkOptions: async (given) =>
      (await import('../backends/nats/options')).checkNatsOptions(given),
  },
  http: HTTP,
}
