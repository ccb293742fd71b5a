const { testContract } = require('../../support/contract')
const { startRedis, startRedisCluster } = require('../../support/redis')
const { describeWith } = require('../../support/servers')

describeWith('redis-server')('Redis', () => {
  let redis
  beforeAll(async () => (redis = await startRedis()))
  testContract({ options: () => ({ store: redis.url }) })
})

describeWith('redis-server')('Redis Cluster of three nodes', () => {
  let cluster
  beforeAll(async () => (cluster = await startRedisCluster()))
  testContract({ options: () => ({ store: cluster.url }) })
})
