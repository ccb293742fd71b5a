import * as fs from 'node:fs'
import { dirname, resolve } from 'node:path'
import { invalidArgument, quote, type RegistryError } from '../../base/errors'
import { Connection, type Driver } from './connection'
import { isForeign } from './failures'
import { APPLICATION_ID, checkFormat, SCHEMA } from './format'

const PAGE_BYTES = 4096
// Places in the header of a SQLite file.
const FORMAT_AT = 60
const APPLICATION_ID_AT = 68

/** All after the scheme is the path as it stands, so that any path can be put there unescaped. */
export function pathOf(url: string): string {
  const path = url.replace(/^sqlite:(\/\/)?/i, '')
  if (path === ':memory:') throw invalidArgument('For a store in memory, use the URL "memory:".')
  if (path === '' || path.includes('\0') || /[/\\]$/.test(path)) {
    throw invalidArgument('A SQLite URL names a file, as in "sqlite:data/registry.db".')
  }
  if (/^~[/\\]/.test(path)) {
    throw invalidArgument('Nothing expands the "~" in a SQLite URL. Give the folder in full.')
  }
  return resolve(path)
}

export function whyMissing(url: string): string | undefined {
  const path = pathOf(url)
  return fs.existsSync(path) ? undefined : `There is no SQLite file ${path}. Check the store's URL.`
}

/** Makes the file and its folders where they are missing, for this user alone. Gives its real path. */
export function ensureFile(path: string): string {
  try {
    if (!fs.existsSync(path)) create(path)
    if (fs.statSync(path).isFile()) {
      // SQLite would open it to read, and leave read-only files beside it that bar later writers.
      fs.accessSync(path, fs.constants.R_OK | fs.constants.W_OK)
      return fs.realpathSync(path)
    }
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException
    if (!['EEXIST', 'ENOTDIR', 'ENOENT', 'ENAMETOOLONG', 'ELOOP'].includes(code)) throw error
    throw invalidArgument(`No file can be made at ${quote(path)} (${code}). Choose another path.`)
  }
  throw invalidArgument(
    `${quote(path)} is not a file. Name one, such as "registry.db" in a folder.`,
  )
}

function create(path: string): void {
  const first = fs.mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
  // SQLite gives the files that it puts beside this one the same mode.
  fs.closeSync(fs.openSync(path, 'a', 0o600))
  // It also syncs the file's own folder, but not those above.
  for (let made = dirname(path); first && made.length >= first.length; made = dirname(made)) {
    syncFolder(dirname(made))
  }
}

function syncFolder(folder: string): void {
  let descriptor: number | undefined
  try {
    fs.fsyncSync((descriptor = fs.openSync(folder, 'r')))
  } catch {
    // Not every system can sync a folder.
  } finally {
    if (descriptor !== undefined) fs.closeSync(descriptor)
  }
}

/** Connects to a registry's file, or makes one of an empty file. Any other is left as it is. */
export function openFile(driver: Driver, path: string): Connection {
  let connection: Connection | undefined
  try {
    inspectUnfinishedWork(driver, path)
    connection = new Connection(driver, path, 'rw')
    const blank = isBlank(connection, path)
    // Also for a registry, because a backup comes back without its write-ahead log.
    connection.exec('PRAGMA registry.journal_mode = WAL')
    if (blank) {
      connection.exec('BEGIN IMMEDIATE')
      if (isBlank(connection, path)) connection.exec(SCHEMA)
      connection.exec('COMMIT')
    }
    return connection
  } catch (error) {
    connection?.close()
    throw isForeign(error) ? foreign(path) : error
  }
}

/** A connection that may write would fold a log or a journal into the file, whoever it belongs to. */
function inspectUnfinishedWork(driver: Driver, path: string): void {
  if (fs.existsSync(`${path}-wal`)) return inspectReadOnly(driver, path)
  // A single page holds no table: that is a registry whose maker was killed.
  if (!fs.existsSync(`${path}-journal`) || fs.statSync(path).size <= PAGE_BYTES) return
  // SQLite reads nothing past a journal without applying it, so the header is read here.
  const header = Buffer.alloc(APPLICATION_ID_AT + 4)
  const descriptor = fs.openSync(path, 'r')
  try {
    fs.readSync(descriptor, header)
  } finally {
    fs.closeSync(descriptor)
  }
  if (header.readUInt32BE(APPLICATION_ID_AT) !== APPLICATION_ID) throw foreign(path)
  checkFormat(path, header.readUInt32BE(FORMAT_AT))
}

function inspectReadOnly(driver: Driver, path: string): void {
  const connection = new Connection(driver, path, 'ro')
  try {
    isBlank(connection, path)
  } finally {
    connection.close()
  }
}

/** True for an empty database and false for a registry. Refuses anything else. */
function isBlank(connection: Connection, path: string): boolean {
  const [tables, application, format] = connection.atOneInstant(() =>
    [
      'SELECT count(*) FROM registry.sqlite_schema',
      'PRAGMA registry.application_id',
      'PRAGMA registry.user_version',
    ].map((sql) => connection.query<[number]>(sql).all()[0][0]),
  )
  // SQLite takes a file of one byte for an empty one.
  if (fs.statSync(path).size === 1) throw foreign(path)
  if (tables === 0 && application === 0 && format === 0) return true
  if (application !== APPLICATION_ID) throw foreign(path)
  checkFormat(path, format)
  return false
}

function foreign(path: string): RegistryError {
  return invalidArgument(
    `The file ${quote(path)} is not a registry. It was left as it is. Choose another path.`,
  )
}
