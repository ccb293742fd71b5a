import type { Command } from 'commander'
import { connect, type Options } from '../../../plugin/api'
import { invalidArgument } from '../../../plugin/internal'
import { exportItems } from '../../transfer/export-format'
import { adding, Flaw } from '../../transfer/flaw'
import { spool } from '../../transfer/source'
import { asStored, forDestination, namespaceOf } from '../../transfer/store-options'
import { Text } from '../../transfer/text'
import { using, withToken } from '../client'
import { readConfig } from '../config'
import { tell } from '../output'
import { startProgress } from '../progress'
import { dump, sourceOptions } from './export'
import { checked, load, type LoadFlags, summary } from './import'

interface CopyFlags extends LoadFlags {
  to?: string
  toNamespace?: string
  toConfig?: string
  toToken?: string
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
  const from = await sourceOptions(command)
  const to = await destination(from, target, flags)
  const progress = startProgress()
  let count = 0
  const source = await using(from, (registry) =>
    spool(dump(registry, from, flags.key, (page) => progress('Reading', (count += page.length)))),
  ).catch(naming('source'))
  try {
    const text = await Text.of(source)
    const reading = { verbatim: true, items: () => exportItems(text) }
    const { dryRun, skipUnreadable } = flags
    const tally = await checked(reading, to, { skipUnreadable }, tell)
      .then((job) => load(job, dryRun))
      .catch(naming('destination'))
    tell(summary(dryRun ? 'Would copy' : 'Copied', tally))
  } catch (error) {
    throw error instanceof Flaw ? adding(error, 'Nothing was written.') : error
  } finally {
    await source.close()
  }
}

async function destination(from: Options, store: string, flags: CopyFlags): Promise<Options> {
  const { toConfig, toNamespace, toToken } = flags
  const own = toConfig === undefined ? {} : await readConfig(toConfig)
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
