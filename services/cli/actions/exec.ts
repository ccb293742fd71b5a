import { setTimeout as sleep } from 'node:timers/promises'
import type { Command } from 'commander'
import type { Registry } from '../../../plugin/api'
import {
  codeOf,
  deferred,
  invalidArgument,
  isOutage,
  messageOf,
  quote,
  spelled,
} from '../../../plugin/internal'
import { clientOptions, using } from '../client'
import { Exit, MISSING } from '../exit'
import { tell } from '../output'
import { Child } from '../wrapping/child'
import { environmentOf, type Naming } from '../wrapping/environment'
import { wrappedBy } from '../wrapping/flags'
import { Signals } from '../wrapping/signals'

type Variables = Record<string, string>

/** Changes that come together, as from an import, make one restart. */
const QUIET_MS = 250
const LONGEST_GATHERING_MS = 5000
const READ_AGAIN_MS = 1000

export async function exec(command: Command): Promise<void> {
  const { name, argv, killTimeout } = wrappedBy(command)
  const flags = command.opts<Naming & { watch?: boolean }>()
  if (!/^\w*$/.test(flags.prefix ?? ''))
    throw invalidArgument('--prefix takes letters, digits and underscores, such as APP_.')
  const signals = new Signals()

  const options = await clientOptions(command)
  return using(options, async (registry) => {
    const branch = new Branch(registry, spelled(name), flags, options.codec !== undefined)
    if (flags.watch) await branch.follow()
    let variables = await branch.read()
    if (!flags.watch) await registry.close()
    for (;;) {
      signals.ending.throwIfAborted()
      const child = (signals.child = new Child(argv, { ...process.env, ...variables }, killTimeout))
      const next = await Promise.race([child.ended, branch.next(variables)])
      if (typeof next === 'number' || signals.ending.aborted) throw new Exit(await child.ended)
      tell(`${branch.name} has changed. Restarting ${quote(argv[0])}.`)
      await child.stop()
      variables = next
    }
  })
}

/** A branch as variables. */
class Branch {
  readonly name: string
  #news = deferred()
  #changedAt = 0

  constructor(
    private readonly registry: Registry,
    private readonly key: string,
    private readonly naming: Naming,
    private readonly hasCodec: boolean,
  ) {
    this.name = key === '' ? 'The tree' : quote(key)
  }

  async follow(): Promise<void> {
    const onChange = (): void => {
      this.#changedAt = performance.now()
      this.#news.resolve()
    }
    const onStale = (stale: boolean): void =>
      tell(stale ? 'Lost the store. The command goes on running.' : 'The store is back.')
    await this.registry.watch(this.key, onChange, { onStale })
  }

  async read(): Promise<Variables> {
    const { entries } = await this.registry.entries(this.key)
    const below = entries.filter(({ key }) => key !== this.key)
    // A misspelt branch, or a store that lost its data, must not start a program with no settings.
    if (below.length === 0) throw new Exit(MISSING, `${this.name} has no keys below it.`)
    return environmentOf(below, this.key, this.naming, this.hasCodec)
  }

  /** Resolves when the branch gives other variables than these, and sound ones. */
  async next(present: Variables): Promise<Variables> {
    const pause = (ms: number): Promise<void> => sleep(ms, undefined, { ref: false })
    for (;;) {
      await this.#news.promise
      const latest = performance.now() + LONGEST_GATHERING_MS
      do await pause(QUIET_MS)
      while (performance.now() < Math.min(this.#changedAt + QUIET_MS, latest))
      this.#news = deferred()
      try {
        const variables = await this.read()
        if (JSON.stringify(variables) !== JSON.stringify(present)) return variables
      } catch (error) {
        if (isOutage(error)) await pause(READ_AGAIN_MS).then(this.#news.resolve)
        else if (codeOf(error) !== 'closed')
          tell(`${messageOf(error)} The command goes on as it is.`)
      }
    }
  }
}
