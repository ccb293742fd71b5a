import { ignore } from '../base/awaitable'
import { quote } from '../base/errors'
import type { Key } from '../base/keys'
import { BOOLEAN, checkOptions, listOf, TEXT } from '../base/option-rules'
import type { Change } from '../dispatch/watch/watcher'
import { callSafely, checkFunction, reporter } from './callbacks'
import type { Context } from './context'
import { branchOf, DRAINED, statusesOf, traitsOf } from './instances'
import { checkMirrorOptions, mirror, type MirrorChange, type MirrorOptions } from './mirror'

/** What may go with `discover`. */
export interface DiscoverOptions {
  /** Only instances whose value has all of these in its `tags`. */
  tags?: string[]
  /** Also the sick and the drained. Each instance then has its `health`. */
  all?: boolean
}

/** One live instance of a service. */
export interface Instance<T = unknown> {
  /** The instance's id. */
  id: string
  /** What it registered. */
  value: T
  /** Only from `discover` with `all`. */
  health?: 'healthy' | 'sick' | 'drained'
  /** Why its check fails. */
  reason?: string
}

/** An instance came, registered another value, or went. A `leave` has its last value. */
export interface InstanceChange<T = unknown>
  extends Pick<Instance<T>, 'id' | 'value'>, Pick<Change, 'reason'> {
  /** What happened. */
  type: 'join' | 'update' | 'leave'
}

/** A live view of a service. */
export interface ServiceWatch<T = unknown> {
  /** The instances now, in the order of their ids. */
  readonly instances: Instance<T>[]
  /** Whether they may be out of date: the store is lost, or the watch has stopped. */
  readonly stale: boolean
  /** Ends the watch. The listener is not called again. */
  stop(): void
}

function isId(relativeKey: string): boolean {
  return relativeKey !== '' && !relativeKey.includes('/')
}

export async function discover<T>(
  { tree }: Context,
  service: Key,
  options?: DiscoverOptions,
): Promise<Instance<T>[]> {
  const rules = { tags: listOf(TEXT), all: BOOLEAN }
  const { tags = [], all } = checkOptions<DiscoverOptions>(options, rules, 'discover')
  const { entries } = await tree.entries(branchOf(service))
  return statusesOf(entries)
    .filter(({ error, health }) => !error && (all === true || health === 'healthy'))
    .filter(({ value }) => tags.every((tag) => traitsOf(value).tags.includes(tag)))
    .map(({ id, value, health, reason }) => ({
      id,
      value: value as T,
      ...(all && { health }),
      ...(reason !== undefined && { reason }),
    }))
}

export async function watchService<T>(
  context: Context,
  service: Key,
  listener: (change: InstanceChange<T>) => unknown = ignore,
  options?: MirrorOptions,
): Promise<ServiceWatch<T>> {
  const branch = branchOf(service)
  checkFunction(listener, 'listener')
  const { onStale, onError } = checkMirrorOptions(options, 'watchService')
  const report = reporter(`watch of ${quote(branch)}`, onError)
  const copy = await mirror<T>(context, branch, { onStale, onError: report })
  // An instance of version 1.0 writes its key again after a drain, so the mark counts too.
  const serves = (id: string): boolean => isId(id) && !copy.has(`${id}/${DRAINED}`)
  const instances = (): Instance<T>[] =>
    copy.entries().flatMap(({ key: id, value }) => (serves(id) ? [{ id, value }] : []))

  function toInstanceChange(change: MirrorChange<T>): InstanceChange<T> | undefined {
    const { key, type, reason } = change
    const [id, part, deeper] = key.split('/') as (string | undefined)[]
    const isNew = !('previous' in change)
    if (id && part === DRAINED && !deeper && copy.has(id) && (isNew || type === 'remove'))
      return { type: type === 'set' ? 'leave' : 'join', id, value: copy.get(id) as T }
    if (!serves(key)) return undefined
    if (type === 'remove')
      return { type: 'leave', id: key, value: change.previous as T, ...(reason && { reason }) }
    return { type: isNew ? 'join' : 'update', id: key, value: change.value as T }
  }

  copy.subscribe((change) => {
    const news = toInstanceChange(change)
    return news && listener(news)
  })
  for (const { id, value } of instances())
    callSafely(() => listener({ type: 'join', id, value }), report)

  return {
    get instances() {
      return instances()
    },
    get stale() {
      return copy.stale
    },
    stop: () => copy.stop(),
  }
}
