const { connect } = require('seneca-registry')
const { newUser } = require('../../services/cli/run')
const { sleep } = require('../../support/processes')
const { describeWith, startConsul } = require('../../support/servers')
const { configured, fileWith, startService } = require('../../support/service')
const { closeAfterEach, code } = require('../../support/trees')

const keep = closeAfterEach()
const refusal = code('invalid_argument', /mounted at "app\/config".*all: true/)

test("a mount's key needs all, as the root does, but not in a namespace", async () => {
  const mounts = { 'app/config': 'memory:' }
  const registry = keep(await connect({ mounts }))
  await registry.setMany(['app/config', 'app/config/a'].map((key) => ({ key, value: 1 })))
  await expect(registry.remove('app/config', { recurse: true })).rejects.toEqual(refusal)
  await expect(registry.clear({ key: 'app/config' })).rejects.toEqual(refusal)
  await expect(registry.remove('app/config', { all: true })).rejects.toEqual(
    code('invalid_argument', /recurse/),
  )
  expect(await registry.remove('app/config', { recurse: true, all: true, count: true })).toBe(2)

  const inside = keep(await connect({ mounts, namespace: 'eu' }))
  await inside.set('app/config/a', 1)
  expect(await inside.clear({ key: 'app/config', count: true })).toBe(1)
})

describeWith('consul')("a mounted Consul with other tools' keys", () => {
  let consul
  beforeAll(async () => (consul = await startConsul()))
  beforeEach(() => consul.api('kv/vault/keyring', { method: 'PUT', body: 'x' }))
  const isThere = async () => (await consul.api('kv/vault/keyring')).status === 200
  const mounted = (store) => ({ mounts: { 'app/config': store } })
  const serving = async (options) => (await startService(configured(options))).url

  test.each([
    ['directly', () => mounted(consul.url)],
    ['through a mounted service', async () => mounted(await serving({ store: consul.url }))],
    ['by the service', () => serving(mounted(consul.url))],
  ])('is emptied only with all, also from above: %s', async (_, options) => {
    const registry = keep(await connect(await options()))
    await registry.set('app/own', 1)
    for (const key of ['app/config', 'app']) {
      await expect(registry.remove(key, { recurse: true })).rejects.toEqual(refusal)
      await expect(registry.clear({ key })).rejects.toEqual(refusal)
    }
    expect([await isThere(), await registry.get('app/own')]).toEqual([true, 1])
    await registry.clear({ key: 'app', all: true })
    expect([await isThere(), await registry.count()]).toEqual([false, 0])
  })

  test('with a prefix, it goes with the branch above', async () => {
    const registry = keep(await connect(mounted(`${consul.url}/ours`)))
    await registry.set('app/config/a', 1)
    expect([await registry.remove('app', { recurse: true, count: true }), await isThere()]).toEqual(
      [1, true],
    )
  })

  test('takes ?all over HTTP', async () => {
    const url = `${await serving(mounted(consul.url))}/v1/keys/app/config?recurse`
    expect([(await fetch(url, { method: 'DELETE' })).status, await isThere()]).toEqual([400, true])
    expect([(await fetch(`${url}&all`, { method: 'DELETE' })).status, await isThere()]).toEqual([
      204,
      false,
    ])
  })

  test('takes --all on the command line', async () => {
    const remove = ['remove', 'app/config', '-r', '--config', fileWith(mounted(consul.url))]
    expect([(await newUser().run(remove)).status, await isThere()]).toEqual([2, true])
    expect([(await newUser().run([...remove, '--all'])).status, await isThere()]).toEqual([
      0,
      false,
    ])
  })
})

describe('one call to a mounted service and another store', () => {
  async function open(main) {
    const history = { '**': 10 }
    const start = async () => (await startService(configured({ history }))).url
    const own =
      main === 'a service' ? { store: await start() } : { history: { 'app/local/**': 10 } }
    return keep(await connect({ ...own, mounts: { 'app/remote': await start() } }))
  }
  const KEYS = ['app/local/a', 'app/remote/b']
  const values = async (registry) => (await registry.getMany(KEYS)).map(({ value }) => value)

  test.each(['memory', 'a service'])(
    'is one change for rollback, with %s as the main store',
    async (main) => {
      const registry = await open(main)
      await registry.setMany(KEYS.map((key) => ({ key, value: 1 })))
      for (const [write, result] of [
        [() => registry.remove('app', { recurse: true }), undefined],
        [() => registry.removeMany(KEYS), undefined],
        [() => registry.setMany(KEYS.map((key) => ({ key, value: 2 }))), 2],
      ]) {
        await sleep(5)
        await write()
        for (const expected of [1, result, 1]) {
          await sleep(5)
          expect(await registry.rollback('app', { recurse: true })).toMatchObject({ left: [] })
          expect(await values(registry)).toEqual([expected, expected])
        }
      }
    },
  )

  test("a caller's id cannot replace the value of an earlier change", async () => {
    const registry = keep(await connect({ history: { '**': 10 } }))
    const [first, second] = ['a', 'b'].map((letter) => letter.repeat(1000))
    await registry.set('k', first)
    const [{ id }] = await registry.history('k')
    await registry.set('k', 1)
    for (const $change of [id, '../x'])
      await registry.call('set', { key: 'k', value: second + $change, $change })
    const changes = await registry.history('k')
    expect(changes.at(-1)).toMatchObject({ id, value: first })
    expect(new Set(changes.map(({ id }) => /^c\w{19}$/.exec(id)[0])).size).toBe(4)
  })
})
