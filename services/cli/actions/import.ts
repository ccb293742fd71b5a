import type { Command } from 'commander'
import type { Options } from '../../../plugin/api'
import { invalidArgument, spelled } from '../../../plugin/internal'
import { adding, counted, Flaw, located } from '../../transfer/flaw'
import { read, type ReadRules } from '../../transfer/formats'
import type { Note, Reading } from '../../transfer/item'
import { Load, type LoadRules, type Tally } from '../../transfer/load'
import { Resealer } from '../../transfer/resealer'
import { openSource, type Source } from '../../transfer/source'
import { largestValueOf } from '../../transfer/store-options'
import { clientOptions } from '../client'
import { interruptible } from '../exit'
import { hintAtTyping, STANDARD_INPUT } from '../input'
import { leftOut } from '../lasting'
import { printLines, showKey, showStatus, tell } from '../output'
import { startProgress } from '../progress'
import { showJson } from '../show'
import { checkPrunable, pruneBranch, showDifferences } from './import-in-step'

export interface LoadFlags {
  key?: string
  dryRun?: boolean
  skipUnreadable?: boolean
  includeLive?: boolean
}

interface ImportFlags extends Omit<ReadRules, 'largestValue'>, LoadFlags {
  prune?: boolean
  diff?: boolean
}

export async function importFile(command: Command): Promise<void> {
  const [file] = command.args
  const flags = command.opts<ImportFlags>()
  const { prune, dryRun } = flags
  if (prune && spelled(flags.key) === '')
    throw invalidArgument('--prune needs a --key to prune below. It never prunes the root.')
  const options = await clientOptions(command)
  const note = noteOnce()
  let source: Source | undefined
  try {
    if (file === '-') hintAtTyping()
    source = await openSource(file)
    const reading = await read(
      source,
      file,
      { ...flags, largestValue: largestValueOf(options) },
      note,
    )
    if (reading.verbatim && options.schemas) {
      note('A dump holds values as they were stored, so "schemas" cannot check them.')
    }
    const rules = { ...flags, remembers: prune || flags.diff, resealer: new Resealer(options) }
    const job = await checked(reading, options, rules, note)
    if (prune) checkPrunable(job, reading)
    if (flags.diff || (prune && dryRun)) return await showDifferences(job, prune === true)
    const tally = await load(job, dryRun)
    const pruned = prune ? ` Removed ${counted(await pruneBranch(job))} that the file lacks.` : ''
    tell(summary(dryRun ? 'Would import' : 'Imported', tally) + pruned)
    if (job.total === 0) tell('The file has no keys, so nothing was stored.')
  } catch (error) {
    if (!(error instanceof Flaw)) throw error
    throw adding(located(error, file === '-' ? STANDARD_INPUT : file), 'Nothing was written.')
  } finally {
    await source?.close()
  }
}

export async function checked(
  reading: Reading,
  options: Options,
  rules: Omit<LoadRules, 'note' | 'progress'>,
  note: Note,
): Promise<Load> {
  const job = new Load(reading, options, { ...rules, note, progress: startProgress() })
  await job.check()
  return job
}

/** Writes an input that has been checked, or for a dry run prints it. */
export function load(job: Load, dryRun: boolean | undefined): Promise<Tally> {
  if (!dryRun) return interruptible((signal) => job.write(signal))
  showStatus('')
  return job.preview((entries) =>
    printLines(entries.map((entry) => `${showKey(String(entry.key))}\t${showJson(entry.value)}`)),
  )
}

export function summary(verb: string, { written, expired, unreadable, live }: Tally): string {
  const skipped = [
    expired > 0 ? ` Skipped ${counted(expired)} that had expired.` : '',
    unreadable > 0 ? ` Skipped ${counted(unreadable)} that cannot be decoded.` : '',
    leftOut(live),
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
