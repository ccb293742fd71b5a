// Takes a lock again and again, and each time writes to the parent's resource with its token.
const { once } = require('node:events')
const { connect } = require('seneca-registry')

const { store, ttl } = JSON.parse(process.argv[2])

async function ask(message) {
  process.send(message)
  await once(process, 'message')
}

async function contend() {
  const registry = await connect(store)
  for (;;) {
    const lock = await registry.lock('ledger', { ttl, wait: Infinity })
    await ask({ type: 'holding', token: lock.token })
    // It writes whatever the signal says, as a holder would that was paused just after looking.
    await ask({ type: 'write', token: lock.token, aborted: lock.signal.aborted })
    await lock.release()
    await new Promise((resolve) => setTimeout(resolve, 30))
  }
}

contend()
