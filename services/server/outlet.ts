import type { ServerResponse } from 'node:http'
import { type Deferred, deferred, type Hold, type Pool } from '../../plugin/internal'

const CHUNK_LENGTH = 64 * 1024

/** A response that is written bit by bit. What one turn of the event loop writes goes as one chunk. */
export class Outlet {
  readonly #hold: Hold
  #text = ''
  #drained: Deferred<void> | undefined

  constructor(
    private readonly response: ServerResponse,
    private readonly replies: Pool,
  ) {
    this.#hold = replies.hold(() => response.destroy())
    const wake = (): void => {
      // In a later task, or a fast reader's writer would never let other requests in.
      if (this.#drained) setImmediate(this.#drained.resolve)
      this.#drained = undefined
      this.#count()
    }
    response.on('drain', wake).on('close', wake)
  }

  get closed(): boolean {
    return this.response.writableEnded || this.response.destroyed
  }

  /** About how many bytes the caller has yet to take. */
  get backlog(): number {
    return this.response.writableLength
  }

  /** Whether the caller has more than this to take, so that a writer should wait. */
  isOver(bytes: number): boolean {
    return this.backlog > bytes && this.response.writableNeedDrain
  }

  write(text: string): void {
    if (this.#text === '') setImmediate(() => this.#flush())
    this.#text += text
    if (this.#text.length > CHUNK_LENGTH) this.#flush()
    this.#count()
  }

  /** Resolves when the caller has taken the backlog, or has gone. */
  async drained(): Promise<void> {
    if (!this.closed && this.response.writableNeedDrain)
      await (this.#drained ??= deferred()).promise
  }

  /** Nothing where the service has room for more, and otherwise a promise of that. */
  room(): Promise<unknown> | undefined {
    return this.replies.hasRoom() ? undefined : Promise.resolve(this.replies.take(0, Infinity))
  }

  end(): void {
    if (!this.closed) this.response.end(this.#text)
    this.#text = ''
  }

  #flush(): void {
    // As bytes, which wait outside the heap.
    if (this.#text !== '' && !this.closed) this.response.write(Buffer.from(this.#text), this.#count)
    this.#text = ''
    this.#count()
  }

  readonly #count = (): void => {
    const { destroyed, writableFinished } = this.response
    this.#hold.resize(destroyed || writableFinished ? 0 : this.backlog + this.#text.length)
  }
}
