import { randomUUID } from 'node:crypto'
import { type FileHandle, open, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { invalidArgument } from '../../plugin/internal'
import { Flaw, systemCause } from './flaw'

/** Bytes that can be read more than once, by one reader at a time. */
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
  if (file === '-') return new Spool(process.stdin)
  const handle = await open(file).catch((error) => {
    throw new Flaw(`Cannot open it: ${systemCause(error)}.`)
  })
  const stats = await handle.stat()
  if (stats.isFile()) return { chunks: () => chunksOf(handle), close: () => handle.close() }
  if (!stats.isDirectory()) return new Spool(handle.createReadStream())
  await handle.close()
  throw new Flaw('It is a folder. Name a file in it.')
}

/** All of a stream, read to its end now. */
export async function spool(stream: AsyncIterable<Buffer | string>): Promise<Source> {
  const source = new Spool(stream)
  try {
    while (await source.pull());
    return source
  } catch (error) {
    await source.close()
    throw error
  }
}

/** Keeps what can be read only once. It takes no more than is asked for, so an endless pipe is refused too. */
class Spool implements Source {
  readonly #stream: AsyncIterator<Buffer | string>
  #held: Buffer[] = []
  #bytes = 0
  #file: FileHandle | undefined

  constructor(stream: AsyncIterable<Buffer | string>) {
    this.#stream = stream[Symbol.asyncIterator]()
  }

  async *chunks(): AsyncGenerator<Buffer> {
    yield* this.#file ? chunksOf(this.#file) : this.#held
    for (let chunk = await this.pull(); chunk; chunk = await this.pull()) yield chunk
  }

  /** A whole chunk, also of a pipe that drips, since the first must show the encoding. */
  async pull(): Promise<Buffer | undefined> {
    const parts: Buffer[] = []
    for (let bytes = 0; bytes < CHUNK_BYTES; bytes += parts[parts.length - 1].length) {
      const next = await this.#stream.next()
      if (next.done) break
      parts.push(typeof next.value === 'string' ? Buffer.from(next.value) : next.value)
    }
    if (parts.length === 0) return undefined
    const chunk = Buffer.concat(parts)
    this.#held.push(chunk)
    if ((this.#bytes += chunk.length) > HELD_BYTES) {
      this.#file ??= await namelessFile().catch(cannotSpool)
      await this.#file.writeFile(Buffer.concat(this.#held)).catch(cannotSpool)
      this.#held = []
    }
    return chunk
  }

  async close(): Promise<void> {
    await this.#stream.return?.()
    await this.#file?.close()
  }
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

async function* chunksOf(handle: FileHandle): AsyncGenerator<Buffer> {
  for (let position = 0; ;) {
    const buffer = Buffer.allocUnsafe(CHUNK_BYTES)
    const { bytesRead } = await handle.read(buffer, 0, CHUNK_BYTES, position)
    if (bytesRead === 0) return
    position += bytesRead
    yield buffer.subarray(0, bytesRead)
  }
}
