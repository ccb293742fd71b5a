import { quote, RegistryError } from '../../base/errors'
import { afterBranch, ROOT } from '../../base/keys'
import type { Parameter } from './connection'

/** "SReg" in ASCII, in the file's header. */
export const APPLICATION_ID = 0x53526567
const FORMAT = 1

/** A key's place. With `/` as the lowest character, SQLite's own order is tree order. */
export const PLACE = "replace(key, '/', char(1))"

/** One reader serves `entries` and `history`, so they have the same columns. */
const ENTRY_TABLE = `(
    version INTEGER PRIMARY KEY,
    key TEXT NOT NULL,
    expires_at INTEGER,
    meta TEXT,
    value TEXT NOT NULL
  ) STRICT`

/** Rows lie in the order written, so what changed since a version is the end of each table. */
export const SCHEMA = `
  PRAGMA registry.application_id = ${APPLICATION_ID};
  PRAGMA registry.user_version = ${FORMAT};
  CREATE TABLE registry.entries ${ENTRY_TABLE};
  CREATE UNIQUE INDEX registry.entries_in_tree_order ON entries (${PLACE});
  CREATE INDEX registry.entries_by_expiry ON entries (expires_at) WHERE expires_at IS NOT NULL;
  CREATE TABLE registry.removals (
    version INTEGER PRIMARY KEY,
    key TEXT NOT NULL,
    reason TEXT
  ) STRICT;
  CREATE TABLE registry.state (
    version INTEGER NOT NULL,
    forgotten INTEGER NOT NULL,
    keys INTEGER NOT NULL
  ) STRICT;
  INSERT INTO state VALUES (0, 0, 0);
`

/** The hidden keys, in the form of `entries`. Version 1.0 passes over this table. */
export const HISTORY_SCHEMA = `
  CREATE TABLE IF NOT EXISTS registry.history ${ENTRY_TABLE};
  CREATE UNIQUE INDEX IF NOT EXISTS registry.history_in_tree_order ON history (${PLACE});
`

/** The last version given out, the last whose removals are not all on record, and the tree's size. */
export type State = [version: number, forgotten: number, keys: number]
export const SELECT_STATE = 'SELECT version, forgotten, keys FROM state'

export function placeOf(key: string): string {
  return key.replaceAll('/', '\x01')
}

/** SQLite sorts bytes after all text. */
const AFTER_EVERY_KEY = new Uint8Array(1)

export function placeAfter(branch: string): Parameter {
  return branch === ROOT ? AFTER_EVERY_KEY : placeOf(afterBranch(branch))
}

export function checkFormat(path: string, format: number): void {
  if (format === FORMAT) return
  throw new RegistryError(
    'unsupported',
    `The file ${quote(path)} has format ${format}, and this version of seneca-registry knows ` +
      `only format ${FORMAT}. It was left as it is. Upgrade seneca-registry.`,
  )
}
