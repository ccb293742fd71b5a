import type { Awaitable } from '../../base/awaitable'
import { invalidArgument, quote, RegistryError } from '../../base/errors'
import { prefixOf, ROOT } from '../../base/keys'
import type { ByKey, Call, EachStore, Emptying, Footprint, Scan } from '../../commands/command'
import { callOf } from '../../commands/table'
import { sumCounts } from '../../commands/traits'
import { newId } from '../../engine/history/format'
import { writtenInAll } from '../../engine/many'
import { clockOf } from '../../stores/clock'
import { type Scope, type Store, type StoreSink } from '../../stores/store'
import { type Backend, type Place } from '../backend'
import { Mount } from './mount'
import { MountTable } from './table'
import { watchMounts } from './watch'

type Task = () => Awaitable<unknown>

/** One tree over several stores. A call that stays in one store is passed to it whole. */
export class MountedBackend implements Backend {
  readonly exclusive: boolean
  readonly table: MountTable

  /** By full key. The main store stands under the namespace itself. */
  constructor(backends: Map<string, Backend>, namespace: string) {
    this.table = new MountTable(
      [...backends].map(([key, backend]) => new Mount(key, namespace, backend)),
    )
    this.exclusive = this.table.all.some(({ backend }) => backend.exclusive)
  }

  countsReads(key: string): boolean {
    return this.table.holderOf(key).backend.countsReads?.(key) !== false
  }

  locate(key: string): Place {
    const mount = this.table.holderOf(key)
    return { backend: mount.backend, key: mount.toInner(key) }
  }

  places(namespace: string): Place[] {
    return this.table.all.map(({ backend, key }) => ({ backend, key: namespace, mount: key }))
  }

  run(call: Call): Awaitable<unknown> {
    const { keys, split } = call.command
    const footprint = keys.touches(call.args)
    if (typeof footprint === 'string') return this.table.holderOf(footprint).run(call)
    const holders = this.#holdersOf(footprint)
    // In each store's history, it is then the same change.
    call.stamp ??= {}
    if (call.command.writes && holders.length > 1) call.stamp.id ??= sharedId(holders)
    switch (split.how) {
      case 'one store':
        if (holders.length > 1) throw crossing(call, holders)
        return holders[0].run(call)
      case 'scan':
        return this.#scan(call, split, holders)
      case 'emptying':
        return this.#empty(call, split, footprint.branches[0])
      case 'by key':
        return holders.length > 1 ? this.#byKey(call, split, holders) : holders[0].run(call)
      case 'each store':
        return this.#eachStore(call, split, footprint.branches[0])
      case 'sum': {
        const tasks = this.table.all.map((mount) => () => mount.run(call))
        return runAll(call, tasks).then((replies) => split.join(replies))
      }
    }
  }

  runTogether(calls: Call[]): Promise<PromiseSettledResult<unknown>[]> {
    const [{ command, args }] = calls
    const mount = this.table.holderOf(command.keys.touches(args) as string)
    return mount.backend.runTogether(calls.map((call) => mount.innerCall(call)))
  }

  watch(key: string, sink: StoreSink, deadline: number, scope?: Scope): Promise<() => void> {
    // An outline is of one store's branch.
    const isInOne = this.table.holdersOf(key).length === 1
    return watchMounts(this.table, key, sink, deadline, isInOne ? scope : undefined)
  }

  async close(): Promise<void> {
    await Promise.all(this.table.all.map(async ({ backend }) => backend.close()))
  }

  /** At least one, so that a call with no key still gets its reply. */
  #holdersOf({ keys, branches }: Exclude<Footprint, string>): Mount[] {
    const holders = new Set([
      ...keys.map((key) => this.table.holderOf(key)),
      ...branches.flatMap((key) => this.table.holdersOf(key)),
    ])
    return holders.size > 0 ? [...holders] : [this.table.all[0]]
  }

  #scan(call: Call, split: Scan<unknown>, holders: Mount[]): Awaitable<unknown> {
    if (holders.length === 1 && !split.filters(call.args)) return holders[0].run(call)
    const scanner: Pick<Store, 'scan' | 'clock'> = this.table
    return call.command.run(scanner as Store, call.args, call.deadline)
  }

  async #empty(call: Call, { withOwnKey }: Emptying, branch: string): Promise<unknown> {
    const [holder, ...below] = this.table.holdersOf(branch)
    const { deadline, stamp } = call
    const { count, all } = call.args as { count?: true; all?: boolean }
    // In a namespace, only that namespace is emptied in each store.
    const isWhole = holder.namespace === ROOT
    if (isWhole && !all) for (const mount of below) await checkEmptying(call, mount, branch)
    const tasks = below.map((mount) => () => {
      const args = { key: mount.key, all: isWhole || all, count }
      return mount.run({ ...callOf('clear', args, deadline), stamp })
    })
    // To clear a mount's own key is to empty the mount, and what it hides is left alone.
    if (withOwnKey || !below.some((mount) => mount.key === branch))
      tasks.unshift(() => holder.run(call))
    return runAll(call, tasks).then(sumCounts)
  }

  #eachStore(call: Call, split: EachStore<unknown, unknown>, branch: string): Awaitable<unknown> {
    const [holder, ...mounted] = this.table.holdersOf(branch)
    if (mounted.length === 0) return holder.run(call)
    const ask = (mount: Mount, own?: object) => async (args: unknown) =>
      await mount.run({ ...call, args: { ...(args as object), ...own } })
    // A mount's own key is in the store above it.
    return split.run(call.args, [
      ask(holder),
      ...mounted.map((mount) => ask(mount, { below: true })),
    ])
  }

  async #byKey(call: Call, split: ByKey<unknown, unknown>, holders: Mount[]): Promise<unknown> {
    const table = this.table
    const tasks = holders.map((mount) => () => {
      const args = split.part(call.args, (key) => table.holderOf(key) === mount)
      return mount.run({ ...call, args })
    })
    const replies = await runAll(call, tasks)
    return split.join(call.args, (key) => replies[holders.indexOf(table.holderOf(key))], replies)
  }
}

/** A mount's own key stands for its store, as the root does. A branch above may hide that it holds other tools' keys. */
async function checkEmptying(
  { name, deadline }: Call,
  mount: Mount,
  branch: string,
): Promise<void> {
  if (mount.key !== branch) {
    const stats = await mount.run(callOf('stats', { reset: false, $shared: true }, deadline))
    if (!(stats as { shared?: number }).shared) return
  }
  throw invalidArgument(
    `This ${name} would empty the whole store that is mounted at ${quote(mount.key)}, with all that ` +
      'others keep there. Pass all: true (or --all) if you mean that.',
  )
}

/** A service records its part by itself, so it must be told the id. Local stores agree on one as they record. */
function sharedId(holders: Mount[]): string | undefined {
  const stores = holders.flatMap(({ backend }) => backend.store ?? [])
  return stores.length < holders.length ? newId(clockOf(stores.at(0) ?? {}).now()) : undefined
}

function crossing({ name }: Call, holders: Mount[]): RegistryError {
  const names = holders.map(({ key, namespace }) =>
    key === namespace
      ? 'the main store'
      : `the mount ${quote(key.slice(prefixOf(namespace).length))}`,
  )
  return new RegistryError(
    'unsupported',
    `A ${name} must stay in one store, and this one touches ${names.join(' and ')}. Split it.`,
  )
}

function runAll({ command }: Call, tasks: Task[]): Promise<unknown[]> {
  // One store that throws at once must not leave the others' promises without a handler.
  const parts = tasks.map((task) => Promise.resolve().then(task))
  return command.writes ? writtenInAll(parts) : Promise.all(parts)
}
