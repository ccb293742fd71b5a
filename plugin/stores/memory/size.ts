import { utf8Length } from '../../base/limits'
import type { Content } from '../store'

export interface Size {
  keys: number
  bytes: number
}

export function bytesOf({ key, json, meta = '' }: Content): number {
  return utf8Length(key) + utf8Length(json) + utf8Length(meta)
}

export function sizeOf(contents: Iterable<Content | undefined>): Size {
  const size = { keys: 0, bytes: 0 }
  for (const content of contents) {
    if (!content) continue
    size.keys++
    size.bytes += bytesOf(content)
  }
  return size
}
