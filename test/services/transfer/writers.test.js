const fc = require('fast-check')
const YAML = require('yaml')
const { compareKeys } = require('../../../dist/plugin/internal')
const { SettingsExport } = require('../../../dist/services/transfer/settings-export')
const { rehearse } = require('./importing')

const seed = Number(process.env.SEED ?? 17)
const numRuns = Number(process.env.RUNS ?? 300)

const segment = fc.constantFrom(
  'a',
  'a',
  'b',
  'a b',
  ' ',
  '<<',
  'no',
  '007',
  '1.10',
  'é😀',
  '__proto__',
  'export',
  '#',
  'a: b',
  '\u00a0',
  'A_B',
)
const key = fc.array(segment, { minLength: 1, maxLength: 4 }).map((segments) => segments.join('/'))
const text = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 6 }),
  fc.string({
    unit: fc.constantFrom(...'ac:\n\n\r\t "\'\\$#-{`\0\x85\u2028\ufeff\ud800'.split('')),
    maxLength: 8,
  }),
  fc.constantFrom('1.10', 'true', 'No', '~', 'a\nb\n', 'c:\n', '---\n...\n'),
)
const number = fc.oneof(fc.integer(), fc.double({ noNaN: true, noDefaultInfinity: true }))
const value = fc
  .oneof(text, text, number, fc.array(text), fc.jsonValue({ maxDepth: 2 }))
  .map((each) => JSON.parse(JSON.stringify(each)))
const trees = fc.uniqueArray(fc.tuple(key, value), { selector: ([name]) => name, maxLength: 8 })

async function written(format, pairs) {
  const entries = pairs
    .map(([name, value]) => ({ key: `app/${name}`, value }))
    .sort((a, b) => compareKeys(a.key, b.key))
  const losses = []
  const job = new SettingsExport(format, 'app', JSON.stringify, (loss) => losses.push(loss))
  let file = ''
  for await (const piece of job.text(entries.map((entry) => [entry]))) file += piece
  return { file, losses }
}

test.each(['json', 'yaml', 'env'])(
  'a tree written as %s reads back, but for the keys that are named',
  async (format) => {
    let whole = 0
    const property = fc.asyncProperty(trees, async (pairs) => {
      const { file, losses } = await written(format, pairs)
      const { tree } = await rehearse('-', file, { format, key: 'app' })
      const lost = new Map(losses.map((loss) => [loss.key, loss.outcome]))
      const expected = pairs
        .map(([name, value]) => [`app/${name}`, value])
        .filter(([name]) => lost.get(name) !== 'left out')
        .map(([name, value]) => [name, lost.has(name) ? JSON.stringify(value) : value])
      expect(tree).toEqual(Object.fromEntries(expected))
      whole += pairs.length - losses.length
    })
    await fc.assert(property, { seed, numRuns })
    expect(whole).toBeGreaterThan(numRuns / 4)
  },
)

test('the files are those that a person would write, and mean the same to YAML 1.1', async () => {
  const pairs = Object.entries({
    db: 'no',
    'db/port': 5432,
    'tls/cert': 'a\nb\n',
    'tls/on/hosts': ['a', 'b c'],
  })
  const [json, yaml, env] = await Promise.all(
    ['json', 'yaml', 'env'].map((format) => written(format, pairs)),
  )
  expect(json.file).toBe(
    '{\n  "db": "no",\n  "db/port": 5432,\n  "tls": {\n    "cert": "a\\nb\\n",\n    "on": {\n      "hosts": ["a", "b c"]\n    }\n  }\n}\n',
  )
  expect(yaml.file).toBe(
    'db: "no"\ndb/port: 5432\ntls:\n  cert: |\n    a\n    b\n  "on":\n    hosts:\n      - a\n      - b c\n',
  )
  expect(YAML.parse(yaml.file, { version: '1.1' })).toEqual(JSON.parse(json.file))
  expect(env.file).toBe(`db=no\ndb/port=5432\ntls/cert='a\nb\n'\ntls/on/hosts='["a","b c"]'\n`)
})
