// Prints the heap in bytes: before, with a million keys that will expire, and after they have.
const { connect } = require('seneca-registry')
const { sleep } = require('../../support/processes')

function heap() {
  global.gc()
  return process.memoryUsage().heapUsed
}

async function main() {
  const registry = await connect()
  const before = heap()
  // No timer runs during this loop, so every key is held at its end.
  for (let i = 0; i < 1_000_000; i++)
    await registry.set(`keys/${i % 1000}/${i}`, i, { ttl: 1 + (i % 500) })
  const full = heap()
  while ((await registry.stats()).keys > 0) await sleep(50)
  console.log(JSON.stringify({ before, full, after: heap(), ...(await registry.stats()) }))
}

main()
