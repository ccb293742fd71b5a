const path = require('node:path')
const { testContract } = require('../../support/contract')
const { tempFolder } = require('../../support/processes')

describe('SQLite', () => {
  let store
  beforeAll(() => (store = `sqlite:${path.join(tempFolder(), 'registry.db')}`))
  testContract({ options: () => ({ store }) })
})
