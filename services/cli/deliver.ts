import { randomUUID } from 'node:crypto'
import { open, realpath, rename, rm, stat } from 'node:fs/promises'
import { codeOf, invalidArgument } from '../../plugin/internal'
import { systemCause } from '../transfer/flaw'
import { interruptible } from './exit'
import { escaped, onTerminal, print } from './output'

/** Writes a long text to a file, or with none to standard output. */
export async function deliver(
  text: AsyncIterable<string>,
  file: string | undefined,
): Promise<void> {
  if (file !== undefined) return interruptible((signal) => save(text, file, signal))
  for await (const piece of text) await print(onTerminal() ? escaped(piece, '\n') : piece)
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
