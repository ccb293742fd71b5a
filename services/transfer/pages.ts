import type { Entry } from '../../plugin/api'
import type { Tree } from '../../plugin/internal'

const FIRST_PAGE = 64
const LARGEST_PAGE = 16_384
const PAGE_BYTES = 4 * 1024 * 1024

/** The entries at and below a key, in pages that grow while the values are small. */
export async function* pagesOf(registry: Tree, key?: string): AsyncGenerator<Entry[]> {
  let limit = FIRST_PAGE
  let cursor: string | undefined
  do {
    const page = await registry.entries(key, { limit, cursor })
    cursor = page.cursor
    if (page.entries.length === 0) continue
    yield page.entries
    const bytes = page.entries.reduce((sum, entry) => sum + roughSize(entry, 8), 1)
    const fitting = Math.ceil((PAGE_BYTES * page.entries.length) / bytes)
    limit = Math.min(LARGEST_PAGE, limit * 4, fitting)
  } while (cursor !== undefined)
}

/** Not by `JSON.stringify`, which throws on some of what a codec gives. */
function roughSize(value: unknown, depth: number): number {
  if (typeof value === 'string') return value.length
  if (ArrayBuffer.isView(value)) return value.byteLength
  if (typeof value !== 'object' || value === null || depth === 0) return 8
  let size = 0
  for (const member of Object.values(value)) size += 8 + roughSize(member, depth - 1)
  return size
}
