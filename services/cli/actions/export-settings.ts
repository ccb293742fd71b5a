import type { Options } from '../../../plugin/api'
import { quote, spelled } from '../../../plugin/internal'
import { counted } from '../../transfer/flaw'
import type { WrittenFormat } from '../../transfer/format-names'
import { type Loss, SettingsExport } from '../../transfer/settings-export'
import { type Source, spool } from '../../transfer/source'
import { largestValueOf } from '../../transfer/store-options'
import { using } from '../client'
import { deliver } from '../deliver'
import { Exit, FAILED } from '../exit'
import { lastingPages, leftOut } from '../lasting'
import { tell } from '../output'
import { showJson } from '../show'

interface Wish {
  key: string | undefined
  file: string | undefined
  format: WrittenFormat
  lossy?: boolean
  skipUnreadable?: boolean
  includeLive?: boolean
}

/** Nothing is printed or saved until the whole file is known to hold what it should. */
export async function exportSettings(options: Options, wish: Wish): Promise<void> {
  const { format, lossy } = wish
  const branch = spelled(wish.key)
  const unheld = new Set<string>()
  const job = new SettingsExport(format, branch, showJson, (loss) => {
    const isAccepted = lossy || (loss.isUnreadable && wish.skipUnreadable)
    if (!isAccepted) unheld.add(loss.key)
    tell(isAccepted ? accepted(loss) : refused(loss))
  })
  let live = 0
  const source = await using(options, (registry) =>
    spool(job.text(lastingPages(registry, options, wish, (_page, omitted) => (live += omitted)))),
  )
  try {
    if (unheld.size > 0) {
      throw new Exit(
        FAILED,
        `A .${format} file cannot hold ${counted(unheld.size)}. Pass --lossy to get the nearest that it can, ` +
          'or leave out --format for a backup. Nothing was written.',
      )
    }
    await job.verify(source, largestValueOf(options))
    await deliver(textOf(source), wish.file)
  } finally {
    await source.close()
  }
  tell(
    `Exported ${counted(job.count)}.${leftOut(live)}${branch === '' ? '' : ` To import the file, pass --key ${quote(branch)}.`}`,
  )
}

function refused({ key, why, outcome }: Loss): string {
  return `${quote(key)} does not fit: ${outcome === 'extras' ? `it would lose ${why}` : why}.`
}

function accepted({ key, why, outcome }: Loss): string {
  if (outcome === 'extras') return `${quote(key)} is written without ${why}.`
  return `${quote(key)} is ${outcome === 'changed' ? 'written as the nearest text or JSON' : 'left out'}: ${why}.`
}

async function* textOf(source: Source): AsyncGenerator<string> {
  const decoder = new TextDecoder()
  for await (const chunk of source.chunks()) yield decoder.decode(chunk, { stream: true })
}
