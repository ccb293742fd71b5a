import type { Command } from 'commander'
import type { Entry, Options, Registry } from '../../../plugin/api'
import { invalidArgument } from '../../../plugin/internal'
import { exportText } from '../../transfer/export-format'
import { counted } from '../../transfer/flaw'
import { formatOfName, type WrittenFormat } from '../../transfer/format-names'
import { asStored, namespaceOf, whyMissing } from '../../transfer/store-options'
import { clientOptions, using } from '../client'
import { defaultStore } from '../default-store'
import { deliver } from '../deliver'
import { Exit, FAILED } from '../exit'
import { lastingPages, leftOut } from '../lasting'
import { onTerminal, tell } from '../output'
import { startProgress } from '../progress'

interface ExportFlags {
  key?: string
  output?: string
  format?: WrittenFormat | 'export'
  lossy?: boolean
  skipUnreadable?: boolean
  includeLive?: boolean
}

export async function exportTree(command: Command): Promise<void> {
  const flags = command.opts<ExportFlags>()
  if (flags.key !== undefined && command.args.length > 0)
    throw invalidArgument('Name the key once: as an argument, or with --key.')
  const key = flags.key ?? command.args.at(0)
  const file = flags.output === '-' || flags.output === '/dev/stdout' ? undefined : flags.output
  const { format = 'export', lossy } = flags
  if (format !== 'export') {
    const { exportSettings } = await import('./export-settings')
    return exportSettings(await existing(command), { ...flags, key, file, format })
  }
  if (lossy)
    throw invalidArgument('--lossy is for --format json, yaml or env. A backup loses nothing.')
  const named = flags.format ?? formatOfName(file ?? '')
  if (named === 'yaml' || named === 'env')
    tell(`This is a backup in JSON Lines. For a file of settings, pass --format ${named}.`)
  const shown = file === undefined && onTerminal()
  const progress = startProgress()
  let count = 0
  let unreadable = 0
  let live = 0

  const options = asStored(await existing(command))
  await using(options, async (registry) => {
    const text = dump(registry, options, { ...flags, key }, (page, omitted) => {
      live += omitted
      for (const { error } of page) {
        if (error) tell(error.message)
        if (error) unreadable++
        else count++
      }
      if (!shown) progress('Exporting', count)
    })
    await deliver(text, file)
  })

  if (unreadable === 0) return tell(`Exported ${counted(count)}.${leftOut(live)}`)
  const summary = `Exported ${counted(count)}, and only the name of ${unreadable} that cannot be decoded.${leftOut(live)}`
  if (flags.skipUnreadable) return tell(summary)
  throw new Exit(FAILED, `${summary} Pass --skip-unreadable to accept that.`)
}

/** Opening a misspelt SQLite file would make it, and its empty export would pass for a backup. */
export async function existing(command: Command): Promise<Options> {
  const options = await clientOptions(command)
  const missing = options.store !== defaultStore() && (await whyMissing(options))
  if (missing) throw invalidArgument(missing)
  return options
}

/** The export of a branch, which must exist. `onPage` sees each page before it is written. */
export function dump(
  registry: Registry,
  options: Options,
  { key, includeLive }: Pick<ExportFlags, 'key' | 'includeLive'>,
  onPage: (page: Entry[], omitted: number) => void,
): AsyncGenerator<string> {
  return exportText(
    lastingPages(registry, options, { key, includeLive }, onPage),
    namespaceOf(options),
  )
}
