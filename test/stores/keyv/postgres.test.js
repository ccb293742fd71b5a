const { KeyvPostgres } = require('@keyv/postgres')
const { Keyv } = require('keyv')
const { connect } = require('seneca-registry')
const { keyvStore } = require('seneca-registry/keyv')
const { checkEntries, writeEntries } = require('../../fixtures/entries')
const { launch, printed, sleep, until } = require('../../support/processes')
const { describeWith } = require('../../support/servers')
const { startPostgres } = require('./postgres')

/** Makes transactions for ever, and prints the number of each acknowledged one. */
const WRITER = `
  const { KeyvPostgres } = require('@keyv/postgres')
  const { Keyv } = require('keyv')
  const { keyvStore } = require('seneca-registry/keyv')
  const keyv = new Keyv(new KeyvPostgres({ uri: process.argv[1] }), { namespace: 'killed' })
  require('seneca-registry').connect({ store: keyvStore(keyv), timeout: '30s' }).then(async (registry) => {
    for (let round = (await registry.get('round')) ?? 0; ; console.log(round)) {
      await registry.txn({ ops: [
        { cmd: 'set', key: 'round', value: ++round },
        { cmd: 'remove', key: 'only', recurse: true },
        { cmd: 'set', key: 'only/' + round, value: true },
      ] })
    }
  })`

describeWith('postgres')('on PostgreSQL', () => {
  let postgres, keyv
  const clients = []
  beforeAll(async () => (postgres = await startPostgres()))
  afterEach(() => Promise.all(clients.splice(0).map((client) => client.close())))
  afterAll(async () => {
    await keyv?.disconnect()
    await postgres?.stop()
  })

  async function open(namespace) {
    // This adapter ends the process when an idle connection breaks, so none is kept.
    keyv = new Keyv(new KeyvPostgres({ uri: postgres.uri, maxUses: 1 }), { namespace })
    clients.push(await connect({ store: keyvStore(keyv), timeout: '30s' }))
    return clients.at(-1)
  }

  test('every kind of key and value is there after a restart', async () => {
    const first = await open('restart')
    await writeEntries(first)
    await first.close()
    await checkEntries(await open('restart'))
  })

  test('an owner killed at random loses no acknowledged transaction, and leaves none in part', async () => {
    for (let kills = 0; kills < 5; kills++) {
      const writer = launch(process.execPath, ['-e', WRITER, postgres.uri], { cwd: __dirname })
      await printed(writer, /^\d+\n/)
      await sleep(Math.random() * 20)
      await writer.stop()
      const registry = await open('killed')
      // The server may still be running the dead process's last statement.
      const busy =
        "SELECT FROM pg_stat_activity WHERE state = 'active' AND pid <> pg_backend_pid() AND usename IS NOT NULL"
      await until(async () => (await keyv.store.query(busy)).length === 0)
      const round = await registry.get('round')
      expect(round).toBeGreaterThanOrEqual(Number(writer.output.trim().split('\n').at(-1)))
      expect(await registry.list('only')).toEqual([`${round}`])
      await registry.close()
    }
  })

  test('while the server is down, calls fail and no tree looks empty; then they work again', async () => {
    const writer = await open('outage-cold')
    await writer.set('a', 1)
    await writer.close()
    const [cold, warm] = [await open('outage-cold'), await open('outage-warm')]
    await warm.set('a', 1)

    await postgres.stop()
    await expect(cold.list()).rejects.toMatchObject({ code: 'unavailable' })
    await expect(warm.set('a', 2)).rejects.toMatchObject({ code: 'unavailable' })
    expect(await warm.get('a')).toBe(1)

    await postgres.start()
    expect(await cold.list()).toEqual(['a'])
    expect(await warm.incr('a')).toBe(2)
  })
})
