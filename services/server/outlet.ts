import type { ServerResponse } from 'node:http'
import { type Deferred, deferred } from '../../plugin/internal'

const CHUNK_LENGTH = 64 * 1024

/** A response that is written bit by bit. What one turn of the event loop writes goes as one chunk. */
export class Outlet {
  #text = ''
  #drained: Deferred<void> | undefined

  constructor(private readonly response: ServerResponse) {
    const wake = (): void => {
      this.#drained?.resolve()
      this.#drained = undefined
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
  }

  /** Resolves when the caller has taken the backlog, or has gone. */
  async drained(): Promise<void> {
    if (!this.closed && this.response.writableNeedDrain)
      await (this.#drained ??= deferred()).promise
  }

  end(): void {
    if (!this.closed) this.response.end(this.#text)
    this.#text = ''
  }

  #flush(): void {
    if (this.#text !== '' && !this.closed) this.response.write(this.#text)
    this.#text = ''
  }
}
