const { connect } = require('seneca-registry')
const { KINDS } = require('../../dist/plugin/setup/schemes')
const { code } = require('../support/trees')

const SCHEMES = Object.values(KINDS).flatMap(({ schemes }) => schemes)
const SECTIONS = Object.keys(KINDS).filter((name) => KINDS[name].checkOptions)

test('no two stores have one scheme, and the error for an unknown one names them all', async () => {
  expect([...new Set(SCHEMES)]).toEqual(SCHEMES)
  const protocols = { own() {}, redis() {} }
  await expect(connect({ store: 'unknown://host', protocols })).rejects.toThrow(
    `Begin it with one of ${SCHEMES.join(':, ')}:, own:.`,
  )
})

test.each(SECTIONS)('the option %s is checked on any store', async (name) => {
  await expect(connect({ [name]: 1 })).rejects.toEqual(code('invalid_argument', /be an object/))
  await expect(connect({ [name]: { typo: 1 } })).rejects.toThrow(`Unknown option "${name}.typo"`)
  await (await connect({ [name]: {} })).close()
})
