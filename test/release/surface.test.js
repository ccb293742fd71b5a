const RELEASED = require('../fixtures/surface-1.0.json')
const { ROOT, run } = require('../package/project')
const { describeWith } = require('../support/servers')

let today
beforeAll(async () => {
  today = JSON.parse(await run(process.execPath, [require.resolve('./surface')], ROOT))
})

const gone = (part) => RELEASED[part].filter((line) => !today[part].includes(line))

test.each(['exports', 'types', 'methods', 'patterns', 'options', 'flags', 'routes'])(
  'none of the released %s has gone',
  (part) => expect(gone(part)).toEqual([]),
)

describeWith('nats-server')('across NATS', () => {
  test('none of the released subjects has gone', () => expect(gone('subjects')).toEqual([]))
})
