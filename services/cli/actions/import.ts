import type { Command } from 'commander'
import type { Options } from '../../../plugin/api'
import { adding, counted, Flaw, located } from '../../transfer/flaw'
import { read, type ReadRules } from '../../transfer/formats'
import type { Note, Reading } from '../../transfer/item'
import { Load, type Tally } from '../../transfer/load'
import { openSource, type Source } from '../../transfer/source'
import { clientOptions } from '../client'
import { interruptible } from '../exit'
import { hintAtTyping, STANDARD_INPUT } from '../input'
import { printLines, showKey, showStatus, tell } from '../output'
import { startProgress } from '../progress'
import { showJson } from '../show'

export interface LoadFlags {
  key?: string
  dryRun?: boolean
  skipUnreadable?: boolean
}

export async function importFile(command: Command): Promise<void> {
  const [file] = command.args
  const flags = command.opts<ReadRules & LoadFlags>()
  const options = await clientOptions(command)
  const note = noteOnce()
  let source: Source | undefined
  try {
    if (file === '-') hintAtTyping()
    source = await openSource(file)
    const reading = await read(source, file, flags, note)
    if (reading.verbatim && ('codec' in options || 'schemas' in options)) {
      note('A dump is written as it was stored: "codec" and "schemas" are not applied to it.')
    }
    const tally = await load(reading, options, flags, note)
    tell(summary(flags.dryRun ? 'Would import' : 'Imported', tally))
  } catch (error) {
    if (!(error instanceof Flaw)) throw error
    throw adding(located(error, file === '-' ? STANDARD_INPUT : file), 'Nothing was written.')
  } finally {
    await source?.close()
  }
}

/** Checks all of an input, then writes it, or for a dry run prints it. */
export async function load(
  reading: Reading,
  options: Options,
  { dryRun, ...rules }: LoadFlags,
  note: Note,
): Promise<Tally> {
  const job = new Load(reading, options, { ...rules, note, progress: startProgress() })
  await job.check()
  if (!dryRun) return interruptible((signal) => job.write(signal))
  showStatus('')
  return job.preview((entries) =>
    printLines(entries.map((entry) => `${showKey(String(entry.key))}\t${showJson(entry.value)}`)),
  )
}

export function summary(verb: string, { written, expired, unreadable }: Tally): string {
  const skipped = [
    expired > 0 ? ` Skipped ${counted(expired)} that had expired.` : '',
    unreadable > 0 ? ` Skipped ${counted(unreadable)} that cannot be decoded.` : '',
  ]
  return `${verb} ${counted(written)}.${skipped.join('')}`
}

/** An input is read several times, and the same remark may fit many of its lines. */
function noteOnce(): Note {
  const told = new Set<string>()
  return (text) => {
    if (!told.has(text)) tell(text)
    told.add(text)
  }
}
