import { ignore } from '../../base/awaitable'
import { closedError, RegistryError } from '../../base/errors'
import { backgroundTimer, sleep, steadyNow, type Timer } from '../../base/time'
import { HEARTBEAT } from './format'
import type { Records } from './records'

const BEAT_MS = 1000
/** An owner that has been silent for this long counts as dead. It fits a call's default timeout. */
export const SILENCE_MS = 3000
const LOOK_EVERY_MS = 100

/** Shows a newcomer that the owner lives. It is judged by change and not by a time, so clocks need not agree. */
export class Heartbeat {
  #beats = 0
  #hasEnded = false
  #timer: Timer | undefined
  #writing: Promise<void> | undefined

  constructor(
    private readonly records: Records,
    private readonly id: string,
  ) {}

  /** Resolves once the tree's owner is known to have closed or died. */
  async awaitVacancy(): Promise<void> {
    const first = await this.records.get(HEARTBEAT)
    const end = steadyNow() + SILENCE_MS
    for (let beat = first; beat !== undefined; beat = await this.records.get(HEARTBEAT)) {
      if (beat !== first) throw inUse()
      if (steadyNow() > end) return
      await sleep(LOOK_EVERY_MS)
    }
  }

  /** Gives the first beat. Later ones do not wait behind the tree's writes, which may be slow. */
  async start(): Promise<void> {
    this.stop()
    if (this.#hasEnded) throw closedError()
    this.#timer = backgroundTimer(() => void this.start().catch(ignore), BEAT_MS)
    this.#writing ??= this.records
      .set([[HEARTBEAT, `${this.id} ${++this.#beats}`]])
      .finally(() => (this.#writing = undefined))
    await this.#writing
  }

  stop(): void {
    clearTimeout(this.#timer)
  }

  /** Lets the next owner begin at once. */
  async end(): Promise<void> {
    this.stop()
    this.#hasEnded = true
    if (this.#beats === 0) return
    await this.#writing
    const beat = await this.records.get(HEARTBEAT)
    if (beat?.startsWith(`${this.id} `)) await this.records.delete([HEARTBEAT])
  }
}

export function inUse(): RegistryError {
  return new RegistryError(
    'unsupported',
    'Another process has the registry in this Keyv open, and it can have only one owner. ' +
      'Stop that process, or let it serve the tree to the others.',
  )
}
