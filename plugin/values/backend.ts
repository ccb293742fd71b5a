import { type Awaitable, then } from '../base/awaitable'
import { quote, RegistryError } from '../base/errors'
import type { Backend, Call } from '../backends/backend'
import { callOf } from '../commands/table'
import { untilCommitted } from '../engine/contention'
import type { Draft } from '../engine/entries'
import { sum } from '../engine/mutations'
import type { Info } from '../engine/replies'
import type { Transaction } from '../engine/writes'
import type { StoreSink } from '../stores/store'
import { type Codec, isWrapper } from '../backends/values/codec'
import type { SchemaChecks } from '../backends/values/schemas'

type Outcome = PromiseSettledResult<unknown>
type Increment = { key: string; by: number; ttl?: number }

/**
 * Checks writes against schemas, and runs on this side the two commands that must understand a
 * value before they change it. It stands below the order of calls, so waiting here keeps that order.
 */
export class ValueBackend implements Backend {
  readonly exclusive: boolean

  constructor(
    private readonly inner: Backend,
    private readonly codec: Codec | undefined,
    private readonly schemas: SchemaChecks,
  ) {
    this.exclusive = inner.exclusive
  }

  countsReads(key: string): boolean {
    return this.inner.countsReads?.(key) !== false
  }

  run(call: Call): Awaitable<unknown> {
    if (!call.command.writes) return this.inner.run(call)
    if (!this.#runsHere(call)) return then(this.#check(call), () => this.inner.run(call))
    return this.runTogether([call]).then(([outcome]) => {
      if (outcome.status === 'rejected') throw outcome.reason
      return outcome.value
    })
  }

  async runTogether(calls: Call[]): Promise<Outcome[]> {
    const [first] = calls
    if (this.#runsHere(first)) {
      if (first.name === 'take') return Promise.allSettled([this.#take(first)])
      const end = calls.findIndex(({ name }) => name !== 'incr')
      return this.#incr(end < 0 ? calls : calls.slice(0, end))
    }
    const sound: Call[] = []
    try {
      for (const call of calls) {
        if (this.#runsHere(call)) break
        await this.#check({ ...call, deadline: first.deadline })
        sound.push(call)
      }
    } catch (reason) {
      if (sound.length === 0) return [{ status: 'rejected', reason }]
    }
    return this.inner.runTogether(sound)
  }

  watch(key: string, sink: StoreSink, deadline: number): Awaitable<() => void> {
    return this.inner.watch(key, sink, deadline)
  }

  close(): Awaitable<void> {
    return this.inner.close()
  }

  #runsHere({ name, args }: Call): boolean {
    if (name === 'take') return this.codec !== undefined
    return name === 'incr' && (this.codec?.encrypts || this.schemas.covers((args as Increment).key))
  }

  /** Judges what a reader will get, which may differ from what was given: a Date in JSON is text. */
  #check({ args, deadline }: Call): Awaitable<void> {
    const { entries, ops } = args as { entries?: Draft[]; ops?: Partial<Draft>[] }
    const drafts = (entries ?? ops ?? [args as Partial<Draft>]).filter(
      (each): each is Draft => each.json !== undefined,
    )
    return this.schemas.check(
      drafts.map((draft) => ({ key: draft.key, copy: () => this.#valueOf(draft) })),
      deadline,
    )
  }

  #valueOf({ key, json }: Draft): unknown {
    const stored = JSON.parse(json) as unknown
    if (this.codec) return this.codec.decode(key, stored)
    if (!isWrapper(stored)) return stored
    throw new RegistryError(
      'invalid_value',
      `${quote(key)} has a schema, which cannot check an encoded value. Write it without a codec.`,
    )
  }

  /** Decodes first: a value that this instance cannot read must not be lost to it. */
  #take({ args, deadline }: Call): Awaitable<{ value: unknown }> {
    const { key } = args as { key: string }
    return untilCommitted(key, deadline, async () => {
      const { found, version, value } = await this.#peek(key, deadline)
      if (!found) return { value }
      this.codec?.decode(key, value)
      return (
        (await this.#commit(version, { cmd: 'remove', key, recurse: false }, deadline)) && { value }
      )
    })
  }

  /** All with one read and one write. */
  #incr(calls: Call[]): Awaitable<Outcome[]> {
    const { deadline } = calls[0]
    const { key } = calls[0].args as Increment
    return untilCommitted(key, deadline, async () => {
      const {
        found,
        version,
        value: stored,
        meta,
        priority,
        reads,
      } = await this.#peek(key, deadline)
      let value = !found ? 0 : this.codec ? this.codec.decode(key, stored) : stored
      let creator: Increment | undefined
      const outcomes: Outcome[] = []
      for (const increment of calls.map(({ args }) => args as Increment)) {
        try {
          const next = sum(key, value, increment.by)
          await this.schemas.check([{ key, copy: () => next }], deadline)
          creator ??= increment
          outcomes.push({ status: 'fulfilled', value: { value: (value = next) } })
        } catch (reason) {
          outcomes.push({ status: 'rejected', reason })
        }
      }
      if (!creator) return outcomes
      const json = this.codec?.encode(key, value) ?? JSON.stringify(value)
      const kept = { meta: meta && JSON.stringify(meta), keepTtl: true, priority, reads }
      return (
        (await this.#commit(
          version,
          { cmd: 'set', key, json, ttl: creator.ttl, ...kept },
          deadline,
        )) && outcomes
      )
    })
  }

  async #peek(key: string, deadline: number): Promise<Info> {
    return (await this.inner.run(callOf('info', { key, peek: true }, deadline))) as Info
  }

  async #commit(
    version: number,
    op: Transaction['ops'][number],
    deadline: number,
  ): Promise<boolean> {
    const transaction: Transaction = { checks: [{ key: op.key, version }], ops: [op] }
    return ((await this.inner.run(callOf('txn', transaction, deadline))) as { ok: boolean }).ok
  }
}
