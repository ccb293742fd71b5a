import { closedError, codeOf, quote } from '../base/errors'
import type { Key } from '../base/keys'
import { ANY, BOOLEAN, checkOptions, FUNCTION } from '../base/option-rules'
import type { Duration } from '../base/time'
import { Tree } from '../tree/tree'
import { parseSegment, parseTtl, randomId } from './arguments'
import { reporter } from './callbacks'
import { Cataloguer } from './cataloguer'
import { Checkup } from './checkup'
import type { Context } from './context'
import { type Health, keyOf, traitsOf } from './instances'
import { Lease } from './lease'
import { Presence } from './presence'
import { copyOf } from './values'

/** What may go with `register`. */
export interface RegisterOptions {
  /** One key segment, unique among the service's live instances. The default is random. */
  id?: Key
  /** How long the instance outlives its last renewal. The default is 10 seconds. */
  ttl?: Duration
  /** Hears once of each outage in which renewals fail. The default writes it to the console. */
  onError?: (error: unknown) => void
  /** While it throws, rejects, gives `false` or hangs, the instance is sick and gets no calls. */
  check?: (signal: AbortSignal) => unknown
  /** The pause between checks. The default is 1 second. A check may take as long, and 2 seconds at least. */
  checkEvery?: Duration
  /** On Consul, makes the instance a Consul service too, which DNS answers for. */
  catalog?: boolean
}

/** An instance that is kept alive. */
export interface Registration {
  /** The instance's id. */
  readonly id: string
  /** Leaves the registry. If the store cannot be reached, the instance goes when its ttl ends. */
  stop(): Promise<void>
}

/** What discovery adds: one check for all of an instance's listeners, and word of each change. */
export interface Oversight {
  checkup?: Checkup
  onHealth?: (health: Health) => void
  /** Whether it must hear of a drain at once. */
  isWatchful?: boolean
}

const RULES = {
  id: ANY,
  ttl: ANY,
  onError: FUNCTION,
  check: FUNCTION,
  checkEvery: ANY,
  catalog: BOOLEAN,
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
  oversight: Oversight = {},
): Promise<Registration> {
  const checked = checkOptions<RegisterOptions>(options, RULES, 'register')
  const id = parseSegment(checked.id ?? randomId(), 'instance id')
  const key = keyOf(service, id)
  const ttl = parseTtl(checked.ttl)
  const report = reporter(`renewal of ${quote(key)}`, checked.onError)
  const value = copyOf(given)
  const listing = { ...traitsOf(value), service: key.split('/')[1], id, ttl }
  const catalog = checked.catalog ? new Cataloguer(context, key, listing, report) : undefined
  const onHealth = (health: Health, reason?: string): void => {
    catalog?.tell(health, reason)
    oversight.onHealth?.(health)
  }
  const presence = new Presence(context, {
    ...{ key, id, value, report },
    checkup: oversight.checkup ?? Checkup.of(checked),
    lease: () => leaseFor(context, key, ttl),
    onHealth,
    isWatchful: Boolean(catalog ?? oversight.isWatchful),
  })
  let leaving: Promise<void> | undefined

  async function leave(mayBeStored: boolean): Promise<void> {
    await Promise.all([presence.leave(mayBeStored), catalog?.stop()])
    context.leavers.delete(stop)
  }
  const stop = (): Promise<void> => (leaving ??= leave(true))

  context.leavers.add(stop)
  try {
    await presence.join()
  } catch (error) {
    leaving ??= leave(codeOf(error) === 'outcome_unknown')
    throw error
  }
  if (catalog && !leaving) {
    await catalog.start().catch(async (error: unknown) => {
      await stop()
      throw error
    })
  }
  if (leaving) throw closedError()
  return { id, stop }
}
