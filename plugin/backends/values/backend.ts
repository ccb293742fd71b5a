import { type Awaitable, then } from '../../base/awaitable'
import { quote, RegistryError } from '../../base/errors'
import type { Call, Coded } from '../../commands/command'
import type { CodedTree } from '../../engine/coded'
import type { Draft } from '../../engine/drafts'
import type { Backend } from '../backend'
import { Relay } from '../relay'
import type { Codec } from './codec'
import { codedTree } from './coded-tree'
import type { SchemaChecks } from './schemas'
import { isWrapper } from './wrapper'

type Outcome = PromiseSettledResult<unknown>

/**
 * Checks writes against schemas, and runs on this side the commands that must understand a value
 * before they change it. It stands below the order of calls, so waiting here keeps that order.
 */
export class ValueBackend extends Relay {
  readonly #tree: CodedTree

  constructor(
    inner: Backend,
    private readonly codec: Codec | undefined,
    private readonly schemas: SchemaChecks,
  ) {
    super(inner)
    this.#tree = codedTree(inner, codec, schemas)
  }

  override run(call: Call): Awaitable<unknown> {
    if (!call.command.writes) return this.inner.run(call)
    const coded = this.#codedWayOf(call)
    if (!coded) return then(this.#check(call), () => this.inner.run(call))
    return this.#runHere(coded, [call]).then(([outcome]) => {
      if (outcome.status === 'rejected') throw outcome.reason
      return outcome.value
    })
  }

  override async runTogether(calls: Call[]): Promise<Outcome[]> {
    const [first] = calls
    const coded = this.#codedWayOf(first)
    if (coded) {
      // They become one write, which history puts down to one caller.
      const end = calls.findIndex(
        (call) => this.#codedWayOf(call) !== coded || call.stamp?.by !== first.stamp?.by,
      )
      return this.#runHere(coded, end < 0 ? calls : calls.slice(0, end))
    }
    const sound: Call[] = []
    try {
      for (const call of calls) {
        if (this.#codedWayOf(call)) break
        await this.#check({ ...call, deadline: first.deadline })
        sound.push(call)
      }
    } catch (reason) {
      if (sound.length === 0) return [{ status: 'rejected', reason }]
    }
    return this.inner.runTogether(sound)
  }

  #codedWayOf({ command, args }: Call): Coded<unknown> | undefined {
    const { coded } = command.values
    return coded?.isNeeded(this.#tree, args) ? coded : undefined
  }

  /** A failure is of these calls alone, and not of those that wait behind them. */
  async #runHere(coded: Coded<unknown>, calls: Call[]): Promise<Outcome[]> {
    try {
      const all = calls.map(({ args }) => args)
      const [{ stamp, deadline }] = calls
      const tree = stamp ? codedTree(this.inner, this.codec, this.schemas, stamp) : this.#tree
      return await coded.run(tree, all, deadline)
    } catch (reason) {
      return calls.map(() => ({ status: 'rejected', reason }))
    }
  }

  /** Judges what a reader will get, which may differ from what was given: a Date in JSON is text. */
  #check({ command, args, deadline }: Call): Awaitable<void> {
    const drafts = command.values.written(args)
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
}
