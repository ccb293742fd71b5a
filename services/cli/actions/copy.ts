import type { Command } from 'commander'
import { connect, type Options } from '../../../plugin/api'
import { invalidArgument } from '../../../plugin/internal'
import { exportItems } from '../../transfer/export-format'
import { adding, counted, Flaw } from '../../transfer/flaw'
import { Histories } from '../../transfer/histories'
import { Resealer } from '../../transfer/resealer'
import { type Source, spool } from '../../transfer/source'
import { asStored, forDestination, namespaceOf } from '../../transfer/store-options'
import { Text } from '../../transfer/text'
import { using, withToken } from '../client'
import { readConfig } from '../config'
import { interruptible } from '../exit'
import { tell } from '../output'
import { startProgress } from '../progress'
import { dump, existing } from './export'
import { checked, load, type LoadFlags, summary } from './import'

interface CopyFlags extends LoadFlags {
  to?: string
  toNamespace?: string
  toConfig?: string
  toToken?: string
  history: boolean
}

/**
 * An export and an import. Reading everything first means that a flaw stops the copy before any
 * write, and that a copy into the source's own tree never meets its own keys.
 */
export async function copy(command: Command): Promise<void> {
  const flags = command.opts<CopyFlags>()
  // One URL alone could be either end, and a wrong guess would overwrite keys.
  const target = flags.to ?? command.args.at(1)
  if (target === undefined || (flags.to !== undefined && command.args.length > 1))
    throw invalidArgument('Name the destination once: "copy FROM TO", or "copy --to TO".')
  if (command.args.length > 0) {
    if (command.getOptionValueSource('store') === 'cli')
      throw invalidArgument('Name the source once: as the first argument, or with --store.')
    command.setOptionValueWithSource('store', command.args[0], 'cli')
  }
  const given = await existing(command)
  const own = flags.toConfig === undefined ? {} : await readConfig(flags.toConfig)
  const from = asStored(given)
  const to = await destination(from, target, own, flags)
  const resealer = new Resealer(given, own)
  const histories = new Histories(from, to, resealer, { ...flags, note: tell })
  const spools: Source[] = []
  try {
    const live = await using(from, async (registry) => {
      const progress = startProgress()
      let [count, live] = [0, 0]
      const onPage = (page: unknown[], omitted: number): void => {
        live += omitted
        progress('Reading', (count += page.length))
      }
      spools.push(await spool(dump(registry, from, flags, onPage)))
      if (flags.history) spools.push(await spool(histories.read(registry)).catch(aboutHistory))
      return live
    }).catch(naming('source'))

    const text = await Text.of(spools[0])
    const reading = { verbatim: true, items: () => exportItems(text) }
    const { dryRun, skipUnreadable, includeLive } = flags
    const write = async (): Promise<void> => {
      const job = await checked(reading, to, { skipUnreadable, includeLive, resealer }, tell)
      const hasHistory = histories.count > 0
      if (hasHistory && !dryRun)
        await using(to, (registry) => histories.check(registry)).catch(aboutHistory)
      tell(summary(dryRun ? 'Would copy' : 'Copied', { ...(await load(job, dryRun)), live }))
      if (hasHistory && dryRun) tell(`Would copy the history of ${counted(histories.count)}.`)
      else if (hasHistory) await writeHistories(histories, spools[1], to)
    }
    await write().catch(naming('destination'))
  } catch (error) {
    throw error instanceof Flaw ? adding(error, 'Nothing was written.') : error
  } finally {
    for (const each of spools) await each.close()
  }
}

async function writeHistories(histories: Histories, lines: Source, to: Options): Promise<void> {
  const taken = await interruptible((signal) =>
    using(to, (registry) => histories.write(registry, lines, signal)).catch((error: unknown) => {
      throw adding(error, 'Not all of the history was copied. It is safe to run the command again.')
    }),
  )
  const kept = histories.count - taken
  const others = `For ${counted(kept)}, the destination has a history of its own, or is set to keep none.`
  tell(`Copied the history of ${counted(taken)}.${kept > 0 ? ` ${others}` : ''}`)
}

function aboutHistory(error: unknown): never {
  if (error instanceof Flaw) throw error
  throw adding(
    error,
    'Nothing was written. To copy the keys without their history, pass --no-history.',
  )
}

async function destination(
  from: Options,
  store: string,
  own: Options,
  flags: CopyFlags,
): Promise<Options> {
  const { toNamespace, toToken } = flags
  const to = asStored(withToken(forDestination(from, store, own), toToken))
  if (toNamespace !== undefined) to.namespace = toNamespace
  if (from.store === store && namespaceOf(from) === namespaceOf(to)) {
    throw invalidArgument(
      'The source and the destination are the same. Name another store, or pass --to-namespace.',
    )
  }
  // A mistake in the URL or the options shows now, not after a long read.
  if (!flags.dryRun) await (await connect(to).catch(naming('destination'))).close()
  return to
}

/** With two stores, a store's own message does not say which one failed. */
function naming(side: 'source' | 'destination'): (error: unknown) => never {
  return (error) => {
    if (error instanceof Error && error.name === 'RegistryError') {
      const variable = side === 'source' ? 'REGISTRY_TOKEN' : 'REGISTRY_TO_TOKEN'
      error.message = `At the ${side}: ${error.message.replace('REGISTRY_TOKEN', variable)}`
    }
    throw error
  }
}
