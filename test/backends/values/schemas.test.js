const { connect } = require('seneca-registry')
const v = require('valibot')
const { z } = require('zod')
const { launch, sleep } = require('../../support/processes')
const { natsService } = require('../../support/seneca')
const { describeWith, startNats } = require('../../support/servers')
const { SECRET } = require('../../values/formats')

const LIBRARIES = {
  Zod: { 'users/*': z.object({ ports: z.array(z.number()) }), 'stock/**': z.number().min(0) },
  Valibot: {
    'users/*': v.object({ ports: v.array(v.number()) }),
    'stock/**': v.pipe(v.number(), v.minValue(0)),
  },
}
const invalid = (message) => ({ code: 'invalid_value', message: expect.stringMatching(message) })

async function expectEnforced(registry) {
  const [good, bad] = [
    { key: 'users/a', value: { ports: [1] } },
    { key: 'users/b', value: { ports: [1, 'x'] } },
  ]
  const writes = [
    () => registry.set(bad.key, bad.value),
    () => registry.setMany([good, bad]),
    () => registry.cas(bad.key, 0, bad.value),
    () => registry.txn({ ops: [good, bad].map((entry) => ({ cmd: 'set', ...entry })) }),
  ]
  for (const write of writes)
    await expect(write()).rejects.toMatchObject(invalid(/"users\/b" refuses value\.ports\[1\]/))
  await expect(registry.incr('stock/a/b', -1)).rejects.toMatchObject(invalid(/stock\/a\/b/))
  await expect(registry.incr('users/a')).rejects.toMatchObject(invalid(/users\/a/))
  expect(await registry.count()).toBe(0)

  await registry.setMany([
    good,
    { key: 'users/a/note', value: 'no schema' },
    { key: 'stock/a', value: 5 },
  ])
  const sales = await Promise.allSettled(
    Array.from({ length: 20 }, () => registry.incr('stock/a', -1)),
  )
  expect(sales.filter(({ status }) => status === 'fulfilled')).toHaveLength(5)
  expect(await registry.get('stock/a')).toBe(0)
}

test.each(Object.keys(LIBRARIES))('every way to write is checked by %s', async (name) => {
  await expectEnforced(await connect({ schemas: LIBRARIES[name], namespace: 'te*m' }))
})

test('ArkType is taken too', async () => {
  // In a process of its own, because it is an ES module only.
  const program = `
    import { type } from 'arktype'
    import { connect } from 'seneca-registry'
    const registry = await connect({ schemas: { a: type({ ports: 'number[]' }) } })
    await registry.set('a', { ports: [1] })
    await registry.set('a', { ports: ['x'] }).catch(({ code, message }) => console.log(code, message))`
  const child = launch(process.execPath, ['--input-type=module', '-e', program], { cwd: __dirname })
  await child.ended
  expect(child.output).toMatch(/^invalid_value .*value\.ports\[0\]/)
})

describeWith('nats-server')('a service', () => {
  test('enforces its schemas for every client', async () => {
    const { url } = await startNats()
    const service = await natsService(url, { schemas: LIBRARIES.Zod })
    const [registry, encoding] = [
      await connect(url),
      await connect({ store: url, codec: { format: 'v8' } }),
    ]
    await expectEnforced(registry)
    await expect(encoding.set('users/c', { ports: [] })).rejects.toMatchObject(
      invalid(/without a codec/),
    )
    await Promise.all([registry, encoding, service].map((each) => each.close()))
  })
})

test('all matching schemas judge what a reader would get, and none changes it', async () => {
  const schemas = {
    'a/*': z.object({ at: z.date() }),
    '*/b': z.object({ n: z.number().default(1) }),
  }
  const value = { at: new Date(0), extra: true }
  await expect((await connect({ schemas })).set('a/b', value)).rejects.toMatchObject(
    invalid(/value\.at/),
  )
  const registry = await connect({ schemas, codec: { format: 'cbor' } })
  await expect(registry.set('a/b', { ...value, n: 'x' })).rejects.toMatchObject(invalid(/value\.n/))
  await registry.set('a/b', value)
  expect(await registry.get('a/b')).toEqual(value)
})

test('writes keep their order behind a slow asynchronous schema', async () => {
  const schemas = { a: z.number().refine(async (ms) => (await sleep(ms, ms)) !== 2) }
  const registry = await connect({ schemas })
  const outcomes = await Promise.allSettled([30, 1, 2, 0].map((ms) => registry.set('a', ms)))
  expect(outcomes.map(({ reason }) => reason?.code)).toEqual([
    undefined,
    undefined,
    'invalid_value',
    undefined,
  ])
  expect(await registry.get('a')).toBe(0)
})

test('a schema that throws or hangs writes nothing', async () => {
  const schemaOf = (validate) => ({ '~standard': { version: 1, vendor: 'test', validate } })
  const schemas = {
    throws: schemaOf(() => JSON.parse('{')),
    hangs: schemaOf(() => new Promise(() => {})),
  }
  const registry = await connect({ schemas, timeout: 50 })
  await expect(registry.set('throws', 1)).rejects.toMatchObject(invalid(/the schema threw/))
  await expect(registry.set('hangs', 1)).rejects.toMatchObject({ code: 'unavailable' })
  expect(await registry.count()).toBe(0)
})

test('with a secret, a refusal names the field and does not quote the value', async () => {
  const registry = await connect({ schemas: LIBRARIES.Valibot, codec: { secret: SECRET } })
  const { message } = await registry.set('users/a', { ports: ['hunter2'] }).catch((error) => error)
  expect(message).toContain('value.ports[0]')
  expect(message).not.toContain('hunter2')
})

test('what is no schema is refused by name', () =>
  expect(connect({ schemas: { 'a/*': { type: 'object' } } })).rejects.toThrow(
    '"schemas.a/*" must be a Standard Schema',
  ))
