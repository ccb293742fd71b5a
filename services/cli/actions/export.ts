import { randomUUID } from 'node:crypto'
import { open, realpath, rename, rm, stat } from 'node:fs/promises'
import type { Command } from 'commander'
import type { Entry, Options, Registry } from '../../../plugin/api'
import { codeOf, invalidArgument, kindOf } from '../../../plugin/internal'
import { exportText } from '../../transfer/export-format'
import { counted, systemCause } from '../../transfer/flaw'
import { pagesOf } from '../../transfer/pages'
import { asStored, namespaceOf } from '../../transfer/store-options'
import { clientOptions, refuseMissing, using } from '../client'
import { defaultStore } from '../default-store'
import { Exit, FAILED, interruptible } from '../exit'
import { escaped, onTerminal, print, tell } from '../output'
import { startProgress } from '../progress'

export async function exportTree(command: Command): Promise<void> {
  const flags = command.opts<{ key?: string; output?: string; skipUnreadable?: boolean }>()
  if (flags.key !== undefined && command.args.length > 0)
    throw invalidArgument('Name the key once: as an argument, or with --key.')
  const key = flags.key ?? command.args.at(0)
  const file = flags.output === '-' || flags.output === '/dev/stdout' ? undefined : flags.output
  const shown = file === undefined && onTerminal()
  const progress = startProgress()
  let count = 0
  let unreadable = 0

  const options = await sourceOptions(command)
  await using(options, async (registry) => {
    const text = dump(registry, options, key, (page) => {
      for (const { error } of page) {
        if (error) tell(error.message)
        if (error) unreadable++
        else count++
      }
      if (!shown) progress('Exporting', count)
    })
    if (file !== undefined) return interruptible((signal) => save(text, file, signal))
    for await (const piece of text) await print(shown ? escaped(piece, '\n') : piece)
  })

  if (unreadable === 0) return tell(`Exported ${counted(count)}.`)
  const summary = `Exported ${counted(count)}, and only the name of ${unreadable} that cannot be decoded.`
  if (flags.skipUnreadable) return tell(summary)
  throw new Exit(FAILED, `${summary} Pass --skip-unreadable to accept that.`)
}

/** Opening a misspelt SQLite file would make it, and its empty export would pass for a backup. */
export async function sourceOptions(command: Command): Promise<Options> {
  const options = asStored(await clientOptions(command))
  const { store, protocols } = options
  if (typeof store !== 'string' || store === defaultStore()) return options
  const missing = await kindOf(store, protocols)?.missing?.(store)
  if (missing) throw invalidArgument(missing)
  return options
}

/** The export of a branch, which must exist. `onPage` sees each page before it is written. */
export function dump(
  registry: Registry,
  options: Options,
  key: string | undefined,
  onPage: (page: Entry[]) => void,
): AsyncGenerator<string> {
  async function* pages(): AsyncGenerator<Entry[]> {
    let found = false
    for await (const page of pagesOf(registry, key)) {
      found = true
      onPage(page)
      yield page
    }
    if (!found) refuseMissing(key)
  }
  return exportText(pages(), namespaceOf(options))
}

/** Yesterday's backup is replaced only by a whole one that is on disk. */
async function save(text: AsyncIterable<string>, file: string, signal: AbortSignal): Promise<void> {
  const target = await realpath(file).catch(() => file)
  const existing = await stat(target).catch(() => undefined)
  // A device or a named pipe is written to, never replaced.
  const draft = existing && !existing.isFile() ? undefined : `${target}.${randomUUID()}.tmp`
  try {
    const handle = await open(draft ?? target, draft ? 'wx' : 'w', 0o600)
    try {
      for await (const piece of text) {
        signal.throwIfAborted()
        await handle.writeFile(piece)
      }
      if (draft && existing) await handle.chmod(existing.mode & 0o777)
      if (draft) await handle.sync()
    } finally {
      await handle.close()
    }
    if (draft) await rename(draft, target)
  } catch (error) {
    if (draft) await rm(draft, { force: true }).catch(() => undefined)
    if (codeOf(error) || !(error as NodeJS.ErrnoException).syscall) throw error
    throw invalidArgument(`Cannot write ${file}: ${systemCause(error)}.`)
  }
}
