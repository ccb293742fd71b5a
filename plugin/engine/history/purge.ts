import { allOf } from '../../base/awaitable'
import { partlyWritten } from '../../base/errors'
import { parentOf, prefixOf } from '../../base/keys'
import type { Store, StoreEntry } from '../../stores/store'
import { commitEach } from '../many'
import { headKey, idsNamed, outOfFolder, valuesKey } from './format'
import { isWithin, type Ledger } from './ledger'
import { recorderOf } from './recording'
import type { Reach } from './types'

/** Removes histories, and leaves the keys as they are. */
export async function purge(
  store: Store,
  reach: Reach,
  deadline: number,
): Promise<{ count: number }> {
  const { ledger } = recorderOf(store).recorder
  // Or a copy that is still in the old place would come back.
  await ledger.store.historyInTree?.migrate?.(deadline)
  const heads = await ledger.listHeads([reach.key], deadline)
  const keys = [...heads.keys()].filter((key) => isWithin(key, reach))
  await commitEach(
    ledger.store,
    keys.map((key) => ({ type: 'remove', key: headKey(key) })),
    deadline,
  )
  let hasWritten = keys.length > 0
  await dropOrphans(
    ledger,
    reach,
    () => deadline,
    () => (hasWritten = true),
  ).catch((error: unknown) => {
    if (!hasWritten) throw error
    throw partlyWritten('Some records were purged. To finish, repeat the call', error)
  })
  return { count: keys.length }
}

/** Removes the values and records that no head names. */
export async function dropOrphans(
  ledger: Ledger,
  reach: Reach,
  deadline: () => number,
  /** Is called before any removal is sent. */
  onWrite?: () => void,
): Promise<void> {
  const values = new Map<string, { key: string; version: number }[]>()
  for (const { key, version } of await ledger.names(valuesKey(reach.key), deadline())) {
    const owner = parentOf(outOfFolder(key))
    if (!isWithin(owner, reach)) continue
    if (!values.has(owner)) values.set(owner, [])
    values.get(owner)?.push({ key, version })
  }
  if (values.size === 0) return
  // After the values, since a value is never written before the head that names it.
  const listing = { keys: new Map(), heads: await ledger.listHeads([reach.key], deadline()) }
  await ledger.survey([...values.keys()], deadline, listing, (state) => {
    const named = idsNamed(state.head)
    const idAt = prefixOf(valuesKey(state.key)).length
    const orphans = values.get(state.key)?.filter(({ key }) => !named.has(key.slice(idAt))) ?? []
    if (orphans.length > 0) onWrite?.()
    return allOf(
      orphans.map(async (check) =>
        ledger.store.commit(
          { checks: [check], writes: [{ type: 'remove', key: check.key }] },
          deadline(),
        ),
      ),
    )
  })
}

/** At once, in a memory store. Or history would keep every value that was evicted to make room. */
export function forgetNow(store: Store, key: string): void {
  const values = store.scan({ key: valuesKey(key) }, Infinity) as StoreEntry[]
  const own = values.map((value) => value.key).filter((name) => parentOf(name) === valuesKey(key))
  const writes = [headKey(key), ...own].map((name) => ({ type: 'remove', key: name }) as const)
  void store.commit({ checks: [], writes }, Infinity)
}
