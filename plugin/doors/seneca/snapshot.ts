import { isPromise } from '../../base/awaitable'
import { RegistryError } from '../../base/errors'
import type { Dispatcher } from '../../dispatch/dispatcher'
import type { EntryPage } from '../../engine/replies'

type Branch = Record<string, unknown>

/** The tree as seneca-registry 0.3.2 showed it, such as `{ k1: { $: 'v1' } }`. */
export function snapshot(dispatcher: Dispatcher): Branch {
  const page = dispatcher.exclusive ? dispatcher.call('entries') : undefined
  if (page === undefined || isPromise(page)) {
    void page?.catch(() => undefined)
    throw new RegistryError('unsupported', 'Only the memory store has a snapshot. Use cmd:entries.')
  }
  const root: Branch = {}
  for (const { key, value } of (page as EntryPage).entries)
    key.split('/').reduce(childOf, root).$ = value
  return root
}

function childOf(branch: Branch, segment: string): Branch {
  // `$` holds the value, so a segment of only dollar signs gets one more.
  const name = /^\$+$/.test(segment) ? `${segment}$` : segment
  // Defined and not assigned, because a segment may be `__proto__`.
  if (!Object.hasOwn(branch, name)) {
    Object.defineProperty(branch, name, {
      value: {},
      enumerable: true,
      writable: true,
      configurable: true,
    })
  }
  return branch[name] as Branch
}
