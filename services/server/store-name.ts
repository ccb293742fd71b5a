import type { Options } from '../../plugin/api'
import { kindOf } from '../../plugin/internal'

/** A store or a server as it may be shown: a URL's credentials and query are left out. */
export function storeName(store: Options['store'] = 'memory:'): string {
  if (typeof store !== 'string') return 'custom'
  return kindOf(store)?.hasOpenUrl
    ? store
    : store.replace(/^([^:]*:(?:\/\/)?).*@/s, '$1').replace(/[?#].*/s, '')
}
