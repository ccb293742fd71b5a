import { type Scope, type StoreEntry, type StoreSink } from '../../stores/store'
import type { Mount } from './mount'
import type { MountTable } from './table'

/** Joins the watches of several stores. A `reset` is of the whole branch, so each store's part is kept. */
export async function watchMounts(
  table: MountTable,
  key: string,
  sink: StoreSink,
  deadline: number,
  scope: Scope | undefined,
): Promise<() => void> {
  const mounts = table.holdersOf(key)
  const parts = new Map<Mount, Map<string, StoreEntry>>()
  const stale = new Set<Mount>()
  const whole = (): StoreSink | undefined => (parts.size === mounts.length ? sink : undefined)

  function sinkOf(mount: Mount): StoreSink {
    /** Nothing for a key that a deeper mount hides. */
    function visible(inner: string): string | undefined {
      const outer = mount.toOuter(inner)
      return outer !== undefined && table.holderOf(outer) === mount ? outer : undefined
    }
    function keep(inner: StoreEntry): StoreEntry | undefined {
      const key = visible(inner.key)
      return key === undefined
        ? undefined
        : parts
            .get(mount)
            ?.set(key, { ...inner, key })
            .get(key)
    }
    return {
      reset(entries) {
        parts.set(mount, new Map())
        entries.forEach(keep)
        stale.delete(mount)
        whole()?.reset([...parts.values()].flatMap((part) => [...part.values()]))
        if (stale.size > 0) whole()?.stale()
      },
      set(inner) {
        const entry = keep(inner)
        if (entry) whole()?.set(entry)
      },
      remove(inner, reason) {
        const key = visible(inner)
        if (key !== undefined && parts.get(mount)?.delete(key)) whole()?.remove(key, reason)
      },
      stale() {
        stale.add(mount)
        whole()?.stale()
      },
    }
  }

  const started = await Promise.allSettled(
    mounts.map(async (mount) =>
      mount.backend.watch(mount.toInner(key), sinkOf(mount), deadline, scope),
    ),
  )
  const stop = (): void => started.forEach((each) => each.status === 'fulfilled' && each.value())
  const failed = started.find((each) => each.status === 'rejected')
  if (!failed) return stop
  stop()
  throw failed.reason
}
