const fs = require('node:fs')
const path = require('node:path')
const { createClient } = require('@redis/client')
const { freePort, printed, tempFolder, until } = require('./processes')
const { startServer } = require('./servers')

/** Sends one command on a connection of its own, so that it also works after a restart. */
async function sendTo(port, options, command) {
  const socket = { host: '127.0.0.1', port, reconnectStrategy: false }
  const client = createClient({ ...options, socket }).on('error', () => {})
  await client.connect()
  try {
    return await client.sendCommand(command.map((arg) => (Buffer.isBuffer(arg) ? arg : `${arg}`)))
  } finally {
    if (client.isOpen) client.destroy()
  }
}

async function redisProcess(config, { args = [], ready, password }) {
  const port = await freePort()
  const folder = tempFolder()
  const file = path.join(folder, 'redis.conf')
  fs.writeFileSync(file, `bind 127.0.0.1\nport ${port}\ndir "${folder}"\n${config}\n`)
  const address = `127.0.0.1:${port}`
  return startServer('redis-server', [file, ...args], (child) => printed(child, ready), {
    address,
    port,
    folder,
    url: `redis://${address}`,
    send: (...command) => sendTo(port, { password }, command),
  })
}

/**
 * One Redis server, which keeps nothing on disk. `config` is more lines of its configuration file.
 * `send('GET', 'a')` runs a command on it.
 */
function startRedis(config = '') {
  return redisProcess(`save ""\nrepl-diskless-sync-delay 0\n${config}`, {
    ready: /Ready to accept connections/i,
    password: /^requirepass (\S+)/m.exec(config)?.[1],
  })
}

function replicating(replica) {
  return until(async () => /master_link_status:up/.test(await replica.send('INFO', 'replication')))
}

/** A Cluster of three primaries, with the slots shared out evenly. */
async function startRedisCluster(config = '') {
  const nodes = await Promise.all([0, 1, 2].map(() => clusterNode(config)))
  for (const [i, node] of nodes.entries()) {
    const [first, next] = [i, i + 1].map((n) => Math.round((n * 16384) / 3))
    await node.send('CLUSTER', 'ADDSLOTSRANGE', first, next - 1)
    await node.send('CLUSTER', 'SET-CONFIG-EPOCH', i + 1)
  }
  for (const [i, node] of nodes.entries()) await meet(node, nodes.slice(0, i))
  for (const node of nodes) {
    await until(async () => /cluster_state:ok/.test(await node.send('CLUSTER', 'INFO')))
  }
  return {
    nodes,
    url: `redis://${nodes.map((node) => node.address).join(',')}`,
    async addReplica(primary) {
      const replica = await clusterNode(config)
      await meet(replica, nodes)
      await until(() => replica.send('CLUSTER', 'REPLICATE', primary.id))
      await replicating(replica)
      const known = new RegExp(`^${replica.id} .*slave`, 'm')
      for (const node of nodes)
        await until(async () => known.test(await node.send('CLUSTER', 'NODES')))
      nodes.push(replica)
      return replica
    },
  }
}

async function clusterNode(config) {
  const busPort = await freePort()
  const node = await startRedis(`cluster-enabled yes\ncluster-port ${busPort}\n${config}`)
  return Object.assign(node, { busPort, id: await node.send('CLUSTER', 'MYID') })
}

async function meet(node, others) {
  for (const { port, busPort } of others)
    await node.send('CLUSTER', 'MEET', '127.0.0.1', port, busPort)
}

/** A primary named `main`, one replica and three Sentinels, ready to fail over. */
async function startRedisSentinel({ sentinelPassword } = {}) {
  const primary = await startRedis()
  const replica = await startRedis(`replicaof 127.0.0.1 ${primary.port}`)
  await replicating(replica)
  const config = [
    `sentinel monitor main 127.0.0.1 ${primary.port} 2`,
    'sentinel down-after-milliseconds main 1500',
    'sentinel failover-timeout main 3000',
    sentinelPassword ? `requirepass ${sentinelPassword}` : '',
  ].join('\n')
  const how = { args: ['--sentinel'], ready: /\+monitor/, password: sentinelPassword }
  const sentinels = await Promise.all([0, 1, 2].map(() => redisProcess(config, how)))
  for (const sentinel of sentinels) {
    await until(async () => (await sentinel.send('SENTINEL', 'SENTINELS', 'main')).length === 2)
    await until(async () => (await sentinel.send('SENTINEL', 'REPLICAS', 'main')).length === 1)
  }
  const url = `redis://${sentinels.map((sentinel) => sentinel.address).join(',')}?sentinel=main`
  return { primary, replica, sentinels, url }
}

module.exports = { startRedis, startRedisCluster, startRedisSentinel }
