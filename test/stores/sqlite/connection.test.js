const fs = require('node:fs')
const { Connection, loadDriver } = require('../../../dist/plugin/stores/sqlite/connection')
const { newFile } = require('./support')

// `libsql` resets no statement that failed. These hold the store's own guards against that.

let file, driver, writer, reader
beforeEach(async () => {
  file = newFile()
  fs.writeFileSync(file, '')
  driver = loadDriver()
  writer = new Connection(driver, file, 'rw')
  writer.exec('CREATE TABLE registry.t (n); INSERT INTO t VALUES (1)')
  reader = new Connection(driver, file, 'rw')
})
afterEach(() => [reader, writer].forEach((connection) => connection.close()))

test('after a failure, a query takes its new parameters', () => {
  const query = reader.query('SELECT json(?)')
  expect(() => query.first('{')).toThrow(/malformed/)
  expect(['1', '2'].map((text) => query.first(text)[0])).toEqual(['1', '2'])
})

test('a query that met a lock holds none afterwards', () => {
  const [met, other] = [reader.query('SELECT n FROM t'), reader.query('SELECT max(n) FROM t')]
  writer.exec('BEGIN EXCLUSIVE')
  expect(() => met.first()).toThrow(/locked/)
  expect(() => other.first()).toThrow(/locked/)
  writer.exec('COMMIT')
  expect(other.first()[0]).toBe(1)
  writer.exec('UPDATE t SET n = 2')
  expect(other.first()[0]).toBe(2)
})
