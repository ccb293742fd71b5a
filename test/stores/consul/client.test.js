// plugin/stores/consul/agent.ts calls the `consul` package through methods that are not public.
const { createHash } = require('node:crypto')
const Consul = require('consul')
const { dependencies } = require('../../../package.json')
const { Collector, Turnstile } = require('../../../dist/plugin/stores/consul/collector')

test.each(['consul', 'papi'])('%s is pinned to the version that is installed', (name) => {
  expect(dependencies[name]).toBe(require(`${name}/package.json`).version)
})

test('the private methods are those that agent.ts was written for', () => {
  const methods = ['_request', '__pipeline', '__create', '__execute']
  const source = methods.map((name) => String(Consul.prototype[name])).join()
  // If this fails, read what changed, run test/stores/consul, and then record the new hash.
  expect(createHash('sha256').update(source).digest('hex').slice(0, 16)).toBe('4d54066470efc6b5')
})

describe.each([0, 4])('a large listing with an indent of %i', (indent) => {
  const AWKWARD = ['a},{"LockIndex":', '},{', '","', 'é😀', '\\', '", ', ']']
  const names = Array.from({ length: 30_000 }, (_, i) => `${i}/`.repeat(15) + AWKWARD[i % 7])

  function collect(items, largest = Infinity) {
    const collector = new Collector(new Turnstile(largest), (item) => item)
    const bytes = Buffer.from(JSON.stringify(items, null, indent))
    for (let at = 0; at < bytes.length; at += 65_521) collector.add(bytes.subarray(at, at + 65_521))
    return collector.end()
  }

  test.each([
    ['names', names],
    ['pairs', names.map((Key) => ({ LockIndex: 0, Key, Value: 'YQ==' }))],
  ])('of %s is read in pieces, and ends at the limit', (_, items) => {
    expect(JSON.stringify(collect(items))).toBe(JSON.stringify(items))
    expect(() => collect(items, 1024 * 1024)).toThrow('This reads over 1 MiB')
  })
})
