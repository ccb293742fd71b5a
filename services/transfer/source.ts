import { randomUUID } from 'node:crypto'
import { type FileHandle, open, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { invalidArgument } from '../../plugin/internal'
import { Flaw, systemCause } from './flaw'

/** Bytes that can be read more than once. */
export interface Source {
  chunks(): AsyncIterable<Buffer> | Iterable<Buffer>
  close(): Promise<void>
}

const CHUNK_BYTES = 256 * 1024
/** Up to this much of a pipe is kept in memory, and needs no temporary folder. */
const HELD_BYTES = 8 * 1024 * 1024

export function bytesSource(chunks: Buffer[]): Source {
  return { chunks: () => chunks, close: () => Promise.resolve() }
}

/** A file, or standard input for `-`. */
export async function openSource(file: string): Promise<Source> {
  if (file === '-') return spool(process.stdin)
  const handle = await open(file).catch((error) => {
    throw new Flaw(`Cannot open it: ${systemCause(error)}.`)
  })
  const stats = await handle.stat()
  if (stats.isFile()) return fileSource(handle)
  try {
    if (stats.isDirectory()) throw new Flaw('It is a folder. Name a file in it.')
    return await spool(handle.createReadStream({ autoClose: false }))
  } finally {
    await handle.close()
  }
}

/** Keeps what can be read only once. */
export async function spool(stream: AsyncIterable<Buffer | string>): Promise<Source> {
  let held: Buffer[] = []
  let bytes = 0
  let file: FileHandle | undefined
  try {
    for await (const chunk of stream) {
      held.push(typeof chunk === 'string' ? Buffer.from(chunk) : chunk)
      bytes += held[held.length - 1].length
      if (bytes <= HELD_BYTES) continue
      file ??= await namelessFile().catch(cannotSpool)
      await file.writeFile(Buffer.concat(held)).catch(cannotSpool)
      held = []
    }
  } catch (error) {
    await file?.close()
    throw error
  }
  return file ? fileSource(file) : bytesSource(held.length > 1 ? [Buffer.concat(held)] : held)
}

/** Unlinked at once, so that no copy of the values outlives the process, however it ends. */
async function namelessFile(): Promise<FileHandle> {
  const path = join(tmpdir(), `seneca-registry-${randomUUID()}`)
  const handle = await open(path, 'wx+', 0o600)
  await unlink(path)
  return handle
}

function cannotSpool(error: unknown): never {
  throw invalidArgument(
    `Cannot write a temporary file in ${tmpdir()}: ${systemCause(error)}. Set TMPDIR to another folder.`,
  )
}

function fileSource(handle: FileHandle): Source {
  return {
    async *chunks() {
      for (let position = 0; ;) {
        const buffer = Buffer.allocUnsafe(CHUNK_BYTES)
        const { bytesRead } = await handle.read(buffer, 0, CHUNK_BYTES, position)
        if (bytesRead === 0) return
        position += bytesRead
        yield buffer.subarray(0, bytesRead)
      }
    },
    close: () => handle.close(),
  }
}
