/* Takes the histories of a branch from one store to another. */
import { createInterface } from 'node:readline'
import { Readable } from 'node:stream'
import type { MovedHistory, Options, Registry } from '../../plugin/api'
import { codeOf, messageOf, parsed, prefixOf, ROOT, spelled } from '../../plugin/internal'
import { Flaw } from './flaw'
import { isLiveIn } from './item'
import type { Resealer } from './resealer'
import type { Source } from './source'
import { namespaceOf } from './store-options'

/** One line of the text that waits between the two stores. */
interface Parcel {
  key: string
  history: MovedHistory
  /** The newest value was encrypted again, and so differs from the copy of the key. */
  isResealed: boolean
}

interface Rules {
  key?: string
  skipUnreadable?: boolean
  includeLive?: boolean
  note: (text: string) => void
}

/** A history may hold many large values. */
const KEYS_AT_ONCE = 16

export class Histories {
  count = 0
  #firstKey = ''
  readonly #prefixes: { from: string; to: string }

  constructor(
    from: Options,
    to: Options,
    private readonly resealer: Resealer,
    private readonly rules: Rules,
  ) {
    this.#prefixes = { from: prefixOf(namespaceOf(from)), to: prefixOf(namespaceOf(to)) }
  }

  /** A line for each key that has a history, removed keys too. */
  async *read(source: Registry): AsyncGenerator<string> {
    const branch = spelled(this.rules.key)
    const { entries } = await source.call('exportHistory', {
      key: branch === ROOT ? '/' : branch,
      recurse: true,
    })
    for (let at = 0; at < entries.length; at += KEYS_AT_ONCE) {
      const group = entries.slice(at, at + KEYS_AT_ONCE)
      for (const parcel of await Promise.all(group.map(({ key }) => this.#parcelOf(source, key)))) {
        if (!parcel) continue
        if (this.count++ === 0) this.#firstKey = parcel.key
        yield `${JSON.stringify(parcel)}\n`
      }
    }
  }

  /** Writes nothing, and fails as `write` would for a lack of rights. */
  async check(destination: Registry): Promise<void> {
    const history = { keep: 1, keepRemoved: 1, rows: [] }
    await destination.call('importHistory', { key: this.#firstKey, history })
  }

  /** After the keys themselves. Gives how many histories the destination took. */
  async write(destination: Registry, lines: Source, signal: AbortSignal): Promise<number> {
    let taken = 0
    let group: Parcel[] = []
    const flush = async (): Promise<void> => {
      signal.throwIfAborted()
      const results = await Promise.all(group.map((parcel) => this.#writeOne(destination, parcel)))
      taken += results.filter(Boolean).length
      group = []
    }
    for await (const line of createInterface({ input: Readable.from(lines.chunks()) }))
      if (group.push(JSON.parse(line) as Parcel) === KEYS_AT_ONCE) await flush()
    await flush()
    return taken
  }

  async #parcelOf(source: Registry, key: string): Promise<Parcel | undefined> {
    const found = await source.call('exportHistory', { key }).catch((error: unknown) => {
      if (codeOf(error) !== 'corrupt') throw error
      this.#skip(messageOf(error))
    })
    const history = found?.entries.at(0)?.history
    if (!history) return undefined
    const { from, to } = this.#prefixes
    const rows = history.rows.map((row) => ({ row, value: valueOf(row) }))
    const last = rows.find(({ value }) => value !== undefined)
    const isLive = last && isLiveIn(from, { ...last.row, key, value: last.value }, last.row.at)
    if (isLive && !this.rules.includeLive) return undefined
    const newest = history.rows[0].json
    for (const { row, value } of rows) {
      if (row.json === undefined) continue
      const moved = await this.resealer.move(value, from + key, to + key)
      if (value !== undefined && 'value' in moved) row.json = JSON.stringify(moved.value)
      else {
        if ('unreadable' in moved) this.#skip(`In its history: ${moved.unreadable}`)
        Object.assign(row, { json: undefined, meta: undefined, damaged: true })
      }
    }
    return { key, history, isResealed: history.rows[0].json !== newest }
  }

  async #writeOne(destination: Registry, { key, history, isResealed }: Parcel): Promise<boolean> {
    const [newest] = history.rows
    if (isResealed && newest.json !== undefined) {
      const { found, value } = await destination.info(key, { peek: true })
      const isSame =
        found && (await this.resealer.areSame(this.#prefixes.to + key, value, valueOf(newest)))
      if (isSame) newest.json = JSON.stringify(value)
    }
    return (await destination.call('importHistory', { key, history })).ok
  }

  #skip(why: string): void {
    if (!this.rules.skipUnreadable)
      throw new Flaw(`${why} Pass --skip-unreadable to go on without it.`)
    this.rules.note(`Skipped: ${why}`)
  }
}

/** Nothing for a removal, or for text that another tool left damaged. */
function valueOf({ json }: MovedHistory['rows'][number]): unknown {
  return json && parsed(json)
}
