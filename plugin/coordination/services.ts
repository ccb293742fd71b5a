import { ignore } from '../base/awaitable'
import { closedError, codeOf, quote } from '../base/errors'
import type { Key } from '../base/keys'
import { ANY, checkOptions, FUNCTION } from '../base/option-rules'
import type { Duration } from '../base/time'
import type { Change } from '../dispatch/watch/watcher'
import { Tree } from '../tree/tree'
import { parseSegment, parseTtl, randomId } from './arguments'
import { callSafely, checkFunction, reporter } from './callbacks'
import type { Context } from './context'
import { Lease } from './lease'
import { checkMirrorOptions, mirror, type MirrorOptions } from './mirror'
import { copyOf } from './values'

/** What may go with `register`. */
export interface RegisterOptions {
  /** One key segment, unique among the service's live instances. The default is random. */
  id?: Key
  /** How long the instance outlives its last renewal. The default is 10 seconds. */
  ttl?: Duration
  /** Hears once of each outage in which renewals fail. The default writes it to the console. */
  onError?: (error: unknown) => void
}

/** An instance that is kept alive. */
export interface Registration {
  /** The instance's id. */
  readonly id: string
  /** Leaves the registry. If the store cannot be reached, the instance goes when its ttl ends. */
  stop(): Promise<void>
}

/** One live instance of a service. */
export interface Instance<T = unknown> {
  /** The instance's id. */
  id: string
  /** What it registered. */
  value: T
}

/** An instance came, registered another value, or went. A `leave` has its last value. */
export interface InstanceChange<T = unknown> extends Instance<T>, Pick<Change, 'reason'> {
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

export const SERVICES = 'services'

function branchOf(service: Key): string {
  return `${SERVICES}/${parseSegment(service, 'service name')}`
}

function isId(relativeKey: string): boolean {
  return relativeKey !== '' && !relativeKey.includes('/')
}

/** One renewal names all the keys of its lease. */
const KEYS_PER_LEASE = 500
const leasesOf = new WeakMap<Tree, { lease: Lease; backend: object }[]>()

/** A client's registrations share a lease where they share a ttl and a store. */
function leaseFor(context: Context, key: string, ttl: number): Lease {
  const { backend } = Tree.dispatcherOf(context.tree).placeOf(key)
  const all = leasesOf.get(context.tree)?.filter(({ lease }) => !lease.retired) ?? []
  leasesOf.set(context.tree, all)
  const fitting = all.find(
    ({ lease, ...place }) =>
      place.backend === backend && lease.ttl === ttl && lease.members.size < KEYS_PER_LEASE,
  )
  if (fitting) return fitting.lease
  const lease = new Lease(context, ttl, key)
  all.push({ lease, backend })
  return lease
}

export async function register(
  context: Context,
  service: Key,
  given: unknown,
  options?: RegisterOptions,
): Promise<Registration> {
  const rules = { id: ANY, ttl: ANY, onError: FUNCTION }
  const checked = checkOptions<RegisterOptions>(options, rules, 'register')
  const id = parseSegment(checked.id ?? randomId(), 'instance id')
  const key = `${branchOf(service)}/${id}`
  const ttl = parseTtl(checked.ttl)
  const report = reporter(`renewal of ${quote(key)}`, checked.onError)
  const member = { key, value: copyOf(given), report }
  const lease = leaseFor(context, key, ttl)
  let leaving: Promise<void> | undefined

  async function leave(mayBeStored: boolean): Promise<void> {
    await lease.remove(member, mayBeStored)
    context.leavers.delete(stop)
  }
  const stop = (): Promise<void> => (leaving ??= leave(true))

  context.leavers.add(stop)
  try {
    await lease.add(member)
  } catch (error) {
    leaving ??= leave(codeOf(error) === 'outcome_unknown')
    throw error
  }
  if (leaving) throw closedError()
  return { id, stop }
}

export async function discover<T>({ tree }: Context, service: Key): Promise<Instance<T>[]> {
  const branch = branchOf(service)
  const { entries } = await tree.entries<T>(branch)
  return entries
    .filter(({ error }) => !error)
    .map(({ key, value }) => ({ id: key.slice(branch.length + 1), value }))
    .filter(({ id }) => isId(id))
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
  const instances = (): Instance<T>[] =>
    copy.entries().flatMap(({ key: id, value }) => (isId(id) ? [{ id, value }] : []))

  copy.subscribe((change) => {
    const { key: id, reason } = change
    if (!isId(id)) return
    if (change.type === 'remove')
      return listener({ type: 'leave', id, value: change.previous as T, ...(reason && { reason }) })
    const type = 'previous' in change ? 'update' : 'join'
    return listener({ type, id, value: change.value as T })
  })
  for (const instance of instances())
    callSafely(() => listener({ type: 'join', ...instance }), report)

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
