/* A branch as a file of settings, which imports to the same keys and values. */
import { createHash, type Hash } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import type { Entry } from '../../plugin/api'
import { invalidArgument, messageOf, prefixOf } from '../../plugin/internal'
import type { WrittenFormat } from './format-names'
import { read } from './formats'
import type { Source } from './source'
import { envWriter } from './writers/env'
import { jsonWriter } from './writers/json'
import type { Writer } from './writers/writer'
import { yamlWriter } from './writers/yaml'

const WRITERS: Record<WrittenFormat, () => Writer> = {
  json: jsonWriter,
  yaml: yamlWriter,
  env: envWriter,
}

/** Something of a key that the file does not have as the store has it. */
export interface Loss {
  key: string
  why: string
  /** `extras`: only its expiry or meta is missing. */
  outcome: 'left out' | 'changed' | 'extras'
  isUnreadable?: boolean
}

export class SettingsExport {
  count = 0
  readonly #writer: Writer
  readonly #hash = createHash('sha256')

  constructor(
    private readonly format: WrittenFormat,
    private readonly branch: string,
    /** Gives a value as JSON, also one that a codec made. */
    private readonly toJson: (value: unknown) => string,
    private readonly onLoss: (loss: Loss) => void,
  ) {
    this.#writer = WRITERS[format]()
  }

  async *text(pages: AsyncIterable<Entry[]>): AsyncGenerator<string> {
    let own: Entry | undefined
    for await (const page of pages) {
      if (page[0].key === this.branch) own = page.shift()
      if (own && page.length > 0) {
        const why = 'the file has only the keys below it. Export the branch above'
        this.onLoss({ key: own.key, why, outcome: 'left out' })
        own = undefined
      }
      yield page.map((entry) => this.#line(entry)).join('')
    }
    // A key with nothing below it is a file with one value.
    yield (own ? this.#line(own) : '') + this.#writer.end()
  }

  /** Reads the file as an import would, which also holds it to the format's limits. */
  async verify(file: Source, largestValue: number): Promise<void> {
    const { format, branch } = this
    const hash = createHash('sha256')
    let cause = 'It would not import to the same keys.'
    try {
      const reading = await read(file, `.${format}`, { key: branch, largestValue }, () => undefined)
      for await (const { key, value } of reading.items()) digest(hash, key, value)
      if (hash.digest().equals(this.#hash.digest())) return
    } catch (error) {
      cause = `An import would refuse it: ${messageOf(error)}`
    }
    throw invalidArgument(
      `This does not fit a .${format} file. ${cause} Without --format, an export holds anything.`,
    )
  }

  #line(entry: Entry): string {
    const { key, error, expiresAt, meta } = entry
    const name = key.slice(prefixOf(this.branch).length)
    if (error) {
      this.onLoss({
        key,
        why: 'its value cannot be decoded',
        outcome: 'left out',
        isUnreadable: true,
      })
      return ''
    }
    let value = JSON.parse(this.toJson(entry.value)) as unknown
    const isJson = isDeepStrictEqual(value, entry.value)
    const flaw =
      name === '' && isDeepStrictEqual(value, {})
        ? 'its value is an object'
        : this.#writer.flawIn(name, value)
    if (flaw !== undefined) value = this.#writer.nearest(name, value)
    const why = flaw ?? (isJson ? undefined : 'its value has a type that JSON lacks')
    if (why !== undefined)
      this.onLoss({ key, why, outcome: value === undefined ? 'left out' : 'changed' })
    if (value === undefined) return ''
    const extras = [...(expiresAt === undefined ? [] : ['expiry']), ...(meta ? ['meta'] : [])]
    if (extras.length > 0)
      this.onLoss({ key, why: `its ${extras.join(' and ')}`, outcome: 'extras' })
    this.count++
    digest(this.#hash, name, value)
    return this.#writer.line(name, value)
  }
}

function digest(hash: Hash, key: string, value: unknown): void {
  hash.update(JSON.stringify([key, value]))
}
