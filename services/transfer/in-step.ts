/* Keeps a branch in step with a file: what differs, and the removal of what the file lacks. */
import { isDeepStrictEqual } from 'node:util'
import type { Entry, Info, NewEntry } from '../../plugin/api'
import {
  codeOf,
  isProcessKey,
  messageOf,
  prefixOf,
  splitMeta,
  type Tree,
} from '../../plugin/internal'
import type { NamesSeen } from './names-seen'
import { pagesOf } from './pages'

export type Stored = Partial<Pick<Entry, 'value' | 'error'>>

export interface Difference {
  type: 'add' | 'change' | 'remove'
  key: string
  now?: Stored
  then?: Stored
  /** What the write changes beside the value. */
  also?: string[]
}

/** The stored values may be large, whatever those of the file are. */
const READS_AT_ONCE = 64

/** What these writes would change. With no registry, the store is empty. */
export async function differencesOf(
  registry: Tree | undefined,
  entries: NewEntry[],
  hasDefaultTtl: boolean,
): Promise<Difference[]> {
  const differences: Difference[] = []
  for (let at = 0; at < entries.length; at += READS_AT_ONCE) {
    const group = entries.slice(at, at + READS_AT_ONCE)
    const stored = await Promise.all(
      group.map(async ({ key }) => registry && peek(registry, String(key))),
    )
    differences.push(
      ...group.flatMap((entry, i) => differenceOf(entry, stored[i], hasDefaultTtl) ?? []),
    )
  }
  return differences
}

function peek(registry: Tree, key: string): Promise<Info & Stored> {
  return registry.info(key, { peek: true }).catch((error: unknown) => {
    if (codeOf(error) !== 'corrupt') throw error
    return { found: true, version: 0, error: { code: 'corrupt', message: messageOf(error) } }
  })
}

function differenceOf(
  entry: NewEntry,
  stored: (Info & Stored) | undefined,
  hasDefaultTtl: boolean,
): Difference | undefined {
  const [key, then] = [String(entry.key), { value: entry.value }]
  if (!stored?.found) return { type: 'add', key, then }
  const willExpire = entry.ttl === undefined ? hasDefaultTtl : entry.ttl !== 0
  const given = entry.meta && splitMeta(entry.meta)
  const isSameLife =
    willExpire === (stored.expiresAt !== undefined) && given?.notes.idle === stored.idle
  const also = [
    ...(isSameLife ? [] : ['expiry']),
    ...(isDeepStrictEqual(stored.meta, given?.meta) ? [] : ['meta']),
  ]
  const isSame = !stored.error && isDeepStrictEqual(stored.value, entry.value)
  return isSame && also.length === 0 ? undefined : { type: 'change', key, now: stored, then, also }
}

/** The keys below a branch that the file does not name, a page at a time. No file names a running process's. */
export async function* straysIn(
  registry: Tree,
  branch: string,
  named: NamesSeen,
): AsyncGenerator<Entry[]> {
  for await (const page of pagesOf(registry, branch))
    yield page.filter(
      (entry) =>
        entry.key.startsWith(prefixOf(branch)) && !named.has(entry.key) && !isProcessKey(entry),
    )
}
