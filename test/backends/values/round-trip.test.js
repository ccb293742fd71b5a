const fc = require('fast-check')
const { connect } = require('seneca-registry')
const { until } = require('../../support/processes')
const { natsService } = require('../../support/seneca')
const { describeWith, startConsul, startNats } = require('../../support/servers')
const { FORMATS, SECRET, show } = require('../../values/formats')

const text = fc.string({ unit: 'grapheme' })
const date = fc.date({ min: new Date(0), max: new Date('2200-01-01'), noInvalidDate: true })
const buffer = fc.uint8Array().map((bytes) => Buffer.from(bytes))
const JSON_LEAVES = [
  fc.constantFrom(null, true, false, 0.5, 'compressible '.repeat(100)),
  fc.integer(),
  text,
  fc.constant({ $codec: 1, format: 'v8', data: 'AA==' }),
]
const RICH_LEAVES = [
  ...JSON_LEAVES,
  date,
  buffer,
  fc.constantFrom(NaN, -Infinity, /a+/giu),
  fc.bigInt(),
  fc.uint8Array(),
  fc.int16Array(),
  fc.float64Array({ noNaN: true }),
  fc.array(fc.tuple(fc.oneof(text, fc.integer()), date)).map((pairs) => new Map(pairs)),
  fc.array(fc.bigInt()).map((items) => new Set(items)),
]
const LEAVES = {
  json: JSON_LEAVES,
  v8: RICH_LEAVES,
  cbor: RICH_LEAVES,
  msgpack: [...JSON_LEAVES, date],
  bson: [...JSON_LEAVES, date, buffer],
}

function valuesOf(format) {
  const name = fc.constantFrom('a', 'b', 'é', '$codec')
  return fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(...LEAVES[format]),
      fc.array(tie('value'), { maxLength: 3 }),
      fc.dictionary(name, tie('value'), { noNullPrototype: true }),
    ),
  })).value
}

const CODECS = Object.keys(FORMATS).flatMap((format) =>
  [false, true].flatMap((compress) =>
    [false, true].map((secret) => ({ format, compress, secret })),
  ),
)

async function roundTrip(store, { format, compress, secret }, numRuns) {
  const codec = { format: FORMATS[format], compress, ...(secret && { secret: SECRET }) }
  const registry = await connect({
    store,
    codec,
    namespace: `${format}-${compress}-${secret}`,
    timeout: '20s',
  })
  const watched = new Map()
  await registry.watch('keys', ({ key, value }) => watched.set(key, value))
  const mirror = await registry.mirror('keys')
  const settings = await registry.settings('settings', { held: [] })

  const property = fc.asyncProperty(valuesOf(format), async (value) => {
    const same = (read) => expect(show(read)).toBe(show(value))
    await registry.set('keys/set', value)
    await registry.setMany([{ key: 'keys/setMany', value }])
    await registry.cas('keys/cas', (await registry.info('keys/cas')).version, value)
    await registry.txn({ ops: [{ cmd: 'set', key: 'keys/txn', value }] })
    await registry.expire('keys/txn', '1h')

    const { entries } = await registry.entries('keys')
    expect(entries).toHaveLength(4)
    for (const entry of [...entries, ...(await registry.getMany(entries.map(({ key }) => key)))])
      same(entry.value)
    same(await registry.get('keys/cas'))
    same((await registry.info('keys/txn')).value)
    await until(() => [watched.get('keys/set'), mirror.get('set')].forEach(same))
    same(await registry.take('keys/setMany'))
    await settings.set('held', [value])
    same(settings.held[0])
  })
  try {
    await fc.assert(property, { seed: 6, numRuns, endOnFailure: true })
    await registry.set('counter', 40)
    expect(await Promise.all([registry.incr('counter'), registry.incr('counter')])).toEqual([
      41, 42,
    ])
    expect(await registry.get('counter')).toBe(42)
  } finally {
    await registry.close()
  }
}

describe('on memory', () => {
  test.each(CODECS)('%j', (codec) => roundTrip('memory:', codec, 50))
})

describeWith('nats-server', 'consul')('across NATS into Consul, whose service has no codec', () => {
  let nats, service
  beforeAll(async () => {
    nats = await startNats()
    service = await natsService(nats.url, { store: (await startConsul()).url, timeout: '20s' })
  })
  afterAll(() => service.close())
  test.each(CODECS)('%j', (codec) => roundTrip(nats.url, codec, 8))
})
