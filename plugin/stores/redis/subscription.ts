import { Naps, steadyNow } from '../../base/time'
import { decode } from '../record'
import { Sinks } from '../sinks'
import type { Connection } from './connection'
import { type Names, stampOf, STATE_FIELD } from './format'

/** A flush is announced to nobody, and neither is a server that has gone silent. */
const CHECK_EVERY_MS = 1000
/** Every second check also asks for the server's role, whose answer is the larger part of idle traffic. */
const ROLE_EVERY = 2

/** `gap`: the server answers, but changes were missed. `lost`: it may be gone. */
export type Ending = 'gap' | 'lost'

/**
 * An unbroken run of one tree's changes, from one server. Each message names the stamp before it
 * and after it, so a missing one shows. At the first doubt the run ends, and is never resumed.
 */
export class Subscription {
  readonly sinks = new Sinks()
  /** Each is called once, when the run ends. */
  readonly onEnd = new Set<(ending: Ending) => void>()
  readonly #naps = new Naps()
  readonly #unlink: () => void
  #stamp: number | undefined

  constructor(
    private readonly commands: Connection,
    private readonly messages: Connection,
    private readonly names: Names,
    private readonly timeout: number,
  ) {
    this.#unlink = commands.onRetire(() => this.end('lost'))
    messages.onRetire(() => this.end('lost'))
  }

  get ended(): boolean {
    return this.#naps.ended
  }

  /** The stamp of the change that the sinks are hearing of, or heard of last. */
  get stamp(): number {
    return this.#stamp ?? 0
  }

  async start(deadline: number): Promise<void> {
    try {
      await this.messages.subscribe(this.names.channel, (text) => this.#hear(text), deadline)
      const stamp = await this.#catchUp(deadline)
      this.#stamp ??= stamp
    } catch (error) {
      this.end('lost')
      throw error
    }
    this.#keepChecking().catch(() => this.end('lost'))
  }

  end(ending: Ending): void {
    if (this.ended) return
    this.#naps.end()
    this.#unlink()
    this.messages.retire()
    for (const listener of this.onEnd) listener(ending)
  }

  #hear(message: string): void {
    if (this.ended) return
    const parts = message.split('\0')
    if (this.#stamp !== undefined && Number(parts[0]) !== this.#stamp) return this.end('gap')
    this.#stamp = Number(parts[1])
    for (let i = 2; i + 1 < parts.length; i += 2) {
      const what = parts[i + 1]
      if (what.length > 1) this.sinks.set(decode(parts[i], what))
      else this.sinks.remove(parts[i], what === 'x' ? 'expired' : undefined)
    }
  }

  /** Reads the tree's stamp, then waits for every message that was sent before that. */
  async #catchUp(deadline: number, asksRole = false): Promise<number> {
    const { commands, names } = this
    const read = commands.send<string | null>(['HGET', names.entries, STATE_FIELD], deadline)
    const stamp = stampOf(await (asksRole ? commands.fromPrimary(read, deadline) : read))
    await this.messages.send(['PING'], deadline)
    return stamp
  }

  async #keepChecking(): Promise<void> {
    for (let round = 1; ; round++) {
      await this.#naps.take(CHECK_EVERY_MS)
      if (this.ended) return
      const before = this.stamp
      const stamp = await this.#catchUp(steadyNow() + this.timeout, round % ROLE_EVERY === 0)
      if (!(before <= stamp && stamp <= this.stamp)) this.end('gap')
    }
  }
}
