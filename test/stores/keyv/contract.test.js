const { KeyvPostgres } = require('@keyv/postgres')
const { Keyv } = require('keyv')
const { keyvStore } = require('seneca-registry/keyv')
const { startPostgres } = require('./postgres')
const { testContract } = require('../../support/contract')
const { describeWith } = require('../../support/servers')

describe('Keyv in memory', () => {
  const keyv = new Keyv()
  testContract({ options: () => ({ store: keyvStore(keyv) }) })
})

describeWith('postgres')('Keyv on PostgreSQL', () => {
  let postgres, keyv
  beforeAll(async () => {
    postgres = await startPostgres()
    keyv = new Keyv(new KeyvPostgres({ uri: postgres.uri }))
  })
  afterAll(async () => {
    await keyv?.disconnect()
    await postgres?.stop()
  })
  testContract({ options: () => ({ store: keyvStore(keyv) }) })
})
