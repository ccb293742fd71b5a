import { type Awaitable, ignore } from '../../base/awaitable'
import { quote, RegistryError } from '../../base/errors'
import { prefixOf } from '../../base/keys'
import type { Draft } from '../../engine/entries'
import type { KeyValue } from '../../engine/replies'
import { summarize } from '../../engine/writes'
import type { Store, StoreSink } from '../../stores/store'
import type { Backend, Call } from '../../backends/backend'
import { callOf } from '../table'
import { Mount } from '../../backends/mounts/mount'
import { MountTable } from '../../backends/mounts/table'
import { watchMounts } from '../../backends/mounts/watch'

type Figures = Record<string, number>

/** One tree over several stores. A call that stays in one store is passed to it whole. */
export class MountedBackend implements Backend {
  readonly exclusive: boolean
  readonly #table: MountTable

  /** By full key. The main store stands under the namespace itself. */
  constructor(backends: Map<string, Backend>, namespace: string) {
    this.#table = new MountTable(
      [...backends].map(([key, backend]) => new Mount(key, namespace, backend)),
    )
    this.exclusive = this.#table.all.some(({ backend }) => backend.exclusive)
  }

  countsReads(key: string): boolean {
    return this.#table.holderOf(key).backend.countsReads?.(key) !== false
  }

  run(call: Call): Awaitable<unknown> {
    const footprint = call.command.touches(call.args)
    if (typeof footprint === 'string') return this.#table.holderOf(footprint).run(call)
    if (call.name === 'stats') return this.#stats(call)
    if (footprint.branches.length > 0 && !call.command.writes) return this.#query(call)
    const holders = new Set([
      ...footprint.keys.map((key) => this.#table.holderOf(key)),
      ...footprint.branches.flatMap((key) => this.#table.holdersOf(key)),
    ])
    if (call.name === 'remove' || call.name === 'clear')
      return this.#removeBranch(call, [...holders])
    if (holders.size <= 1) return ([...holders][0] ?? this.#table.all[0]).run(call)
    if (call.name === 'txn') throw this.#crossing([...holders])
    return call.name === 'getMany'
      ? this.#getMany(call, [...holders])
      : this.#writeMany(call, [...holders])
  }

  runTogether(calls: Call[]): Promise<PromiseSettledResult<unknown>[]> {
    const mount = this.#table.holderOf((calls[0].args as { key: string }).key)
    return mount.backend.runTogether(calls.map((call) => mount.innerCall(call)))
  }

  watch(key: string, sink: StoreSink, deadline: number): Promise<() => void> {
    return watchMounts(this.#table, key, sink, deadline)
  }

  async close(): Promise<void> {
    await Promise.all(this.#table.all.map(async ({ backend }) => backend.close()))
  }

  #query(call: Call): Awaitable<unknown> {
    const { key, match, from, to } = call.args as { key: string } & Record<string, unknown>
    const [holder, ...others] = this.#table.holdersOf(key)
    if (others.length === 0 && (match ?? from ?? to) === undefined) return holder.run(call)
    // A query only scans.
    const scanner: Pick<Store, 'scan'> = this.#table
    return call.command.run(scanner as Store, call.args, call.deadline)
  }

  #removeBranch(call: Call, [holder, ...below]: Mount[]): Promise<undefined> {
    const { key } = call.args as { key: string }
    const emptyings = below.map(
      (mount) => () => mount.run(callOf('clear', { key: mount.key, all: true }, call.deadline)),
    )
    // To clear a mount's own key is to empty the mount, and what it hides is left alone.
    const own =
      call.name === 'clear' && below.some((mount) => mount.key === key)
        ? []
        : [() => holder.run(call)]
    return writeAll([...own, ...emptyings])
  }

  async #getMany(call: Call, holders: Mount[]): Promise<{ entries: KeyValue[] }> {
    const { keys } = call.args as { keys: string[] }
    const replies = await Promise.all(
      holders.map((mount) => attempt(() => mount.run(this.#shareOf(call, mount)))),
    )
    const queues = new Map(
      holders.map((mount, i) => [mount, (replies[i] as { entries: KeyValue[] }).entries.reverse()]),
    )
    return { entries: keys.map((key) => queues.get(this.#table.holderOf(key))?.pop() as KeyValue) }
  }

  #writeMany(call: Call, holders: Mount[]): Promise<undefined> {
    return writeAll(holders.map((mount) => () => mount.run(this.#shareOf(call, mount))))
  }

  #shareOf(call: Call, mount: Mount): Call {
    const { keys, entries } = call.args as { keys?: string[]; entries?: Draft[] }
    const holds = (key: string): boolean => this.#table.holderOf(key) === mount
    return {
      ...call,
      args: { keys: keys?.filter(holds), entries: entries?.filter(({ key }) => holds(key)) },
    }
  }

  /** Sums over the stores that give a figure. The tree's size is given only where all can tell it. */
  async #stats(call: Call): Promise<Figures> {
    const parts = (await Promise.all(
      this.#table.all.map((mount) => attempt(() => mount.run(call))),
    )) as Figures[]
    const sums: Figures = {}
    for (const [name, figure] of parts.flatMap(Object.entries<number>)) {
      const partial = (name === 'keys' || name === 'bytes') && parts.some((part) => !(name in part))
      if (!partial) sums[name] = (sums[name] ?? 0) + figure
    }
    return sums
  }

  #crossing(holders: Mount[]): RegistryError {
    const names = holders.map(({ key, namespace }) =>
      key === namespace
        ? 'the main store'
        : `the mount ${quote(key.slice(prefixOf(namespace).length))}`,
    )
    return new RegistryError(
      'unsupported',
      `A txn must stay in one store, and this one touches ${names.join(' and ')}. Split it.`,
    )
  }
}

/** One store that throws at once must not leave the others' promises without a handler. */
function attempt(run: () => Awaitable<unknown>): Promise<unknown> {
  return Promise.resolve().then(run)
}

async function writeAll(writes: (() => Awaitable<unknown>)[]): Promise<undefined> {
  const errors: unknown[] = []
  await Promise.all(
    writes.map((write) => attempt(write).then(ignore, (error) => errors.push(error))),
  )
  if (errors.length > 0) throw summarize(errors, writes.length, 'stores')
  return undefined
}
