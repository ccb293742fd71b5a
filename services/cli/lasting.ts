/* What an export or a copy takes: all but the keys that only a running process can own. */
import type { Entry, Options, Registry } from '../../plugin/api'
import { prefixOf } from '../../plugin/internal'
import { counted } from '../transfer/flaw'
import { isLiveIn } from '../transfer/item'
import { namespaceOf } from '../transfer/store-options'
import { pagesIn } from './client'

/** Of a branch that must exist. `onPage` sees each page first, and how many keys it has lost. */
export async function* lastingPages(
  registry: Registry,
  options: Options,
  { key, includeLive }: { key?: string; includeLive?: boolean },
  onPage: (page: Entry[], omitted: number) => void,
): AsyncGenerator<Entry[]> {
  const prefix = prefixOf(namespaceOf(options))
  for await (const all of pagesIn(registry, key)) {
    const page = includeLive ? all : all.filter((entry) => !isLiveIn(prefix, entry))
    onPage(page, all.length - page.length)
    if (page.length > 0) yield page
  }
}

/** The sentence for those keys, with a space before it. */
export function leftOut(live: number): string {
  if (live === 0) return ''
  return ` Left out ${counted(live)} of locks and registrations, which --include-live keeps.`
}
