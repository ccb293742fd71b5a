const { ROOT, run } = require('../package/project')
const { describeWith } = require('../support/servers')

const RELEASES = ['1.0', '1.1'].map((version) => require(`../fixtures/surface-${version}.json`))

let today
beforeAll(async () => {
  today = JSON.parse(await run(process.execPath, [require.resolve('./surface')], ROOT))
})

const gone = (part) =>
  RELEASES.flatMap((each) => each[part]).filter((line) => !today[part].includes(line))

test.each(['exports', 'types', 'methods', 'patterns', 'options', 'flags', 'routes'])(
  'none of the released %s has gone',
  (part) => expect(gone(part)).toEqual([]),
)

describeWith('nats-server')('across NATS', () => {
  test('none of the released subjects has gone', () => expect(gone('subjects')).toEqual([]))
})
