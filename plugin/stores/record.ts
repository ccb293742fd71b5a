/* An entry as one text, for Redis and for a browser's storage: `VERSION EXPIRY JSON`, then the meta on a second line. */
import type { Content, StoreEntry } from './store'

/** What a record that has no version counts as, here and in Redis's scripts. */
const DAMAGED_VERSION = 1
const HEAD = /^([1-9]\d{0,15}) (\d{1,16}) /

/** A record, less the version that goes in front. JSON text has no line break. */
export function encode({ json, meta, expiresAt = 0 }: Content): string {
  return meta === undefined ? ` ${expiresAt} ${json}` : ` ${expiresAt} ${json}\n${meta}`
}

export function decode(key: string, record: string): StoreEntry {
  const head = HEAD.exec(record)
  if (!head) return { key, json: '', version: DAMAGED_VERSION, damage: 'another tool wrote it' }
  const lineEnd = record.indexOf('\n')
  return {
    key,
    json: record.slice(head[0].length, lineEnd < 0 ? undefined : lineEnd),
    meta: lineEnd < 0 ? undefined : record.slice(lineEnd + 1),
    expiresAt: Number(head[2]) || undefined,
    version: Number(head[1]),
  }
}
