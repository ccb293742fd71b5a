import { closedError, messageOf, quote, RegistryError } from '../../base/errors'

/** The part of a Keyv 5 that is used. By shape, so that any copy of Keyv will do. */
export interface KeyvLike {
  /** Its storage adapter. */
  readonly store: unknown
  /** What its keys start with. */
  readonly namespace?: string
  /** Applies its serializer and its compression. */
  serializeData(data: { value: string }): Promise<unknown>
  /** Undoes them. */
  deserializeData(data: string): Promise<{ value?: unknown } | undefined>
}

type Pairs = AsyncIterable<[string, unknown]> | Iterable<[string, unknown]>

interface Adapter {
  get(key: string): unknown
  set(key: string, value: unknown): unknown
  delete(key: string): unknown
  setMany?(items: { key: string; value: unknown }[]): unknown
  deleteMany?(keys: string[]): unknown
  iterator?(namespace: string | undefined): Pairs
  entries?(): Pairs
  on?(event: 'error', listener: (error: unknown) => void): unknown
  off?(event: 'error', listener: (error: unknown) => void): unknown
}

const KEYS_PER_CALL = 256

/** Stands for a record that Keyv's serializer cannot read. It is not JSON, so it reads as damaged. */
const UNREADABLE = ''

export function prefixIn({ namespace }: KeyvLike): string {
  return `${namespace ? `${namespace}:` : ''}registry:`
}

/**
 * Named texts in a Keyv, where every failure is thrown. Keyv turns one into a miss or a false, so
 * this calls its adapter. Some adapters only emit theirs, so that counts as a failure too.
 */
export class Records {
  readonly #adapter: Adapter
  readonly #namespace: string | undefined
  readonly #prefix: string
  #lastEmitted: { error: unknown } | undefined
  #closed = false
  readonly #onError = (error: unknown): unknown => (this.#lastEmitted = { error })

  constructor(private readonly keyv: KeyvLike) {
    this.#adapter = keyv.store as Adapter
    this.#namespace = keyv.namespace
    this.#prefix = prefixIn(keyv)
    if (!this.#adapter.iterator && !this.#adapter.entries) {
      throw new RegistryError(
        'unsupported',
        'This Keyv back end cannot list its keys, so a tree cannot be read back from it. ' +
          'Use one with an iterator, such as @keyv/postgres.',
      )
    }
    this.#adapter.on?.('error', this.#onError)
  }

  async get(name: string): Promise<string | undefined> {
    const raw = await this.#call(() => this.#adapter.get(this.#prefix + name))
    return raw == null ? undefined : this.#decode(raw)
  }

  all(): Promise<Map<string, string>> {
    const adapter = this.#adapter
    return this.#call(async () => {
      const texts = new Map<string, string>()
      for await (const [key, raw] of adapter.iterator?.(this.#namespace) ??
        adapter.entries?.() ??
        []) {
        if (typeof key !== 'string' || !key.startsWith(this.#prefix)) continue
        texts.set(key.slice(this.#prefix.length), await this.#decode(raw))
      }
      return texts
    })
  }

  async set(texts: (readonly [name: string, text: string])[]): Promise<void> {
    const adapter = this.#adapter
    for (const chunk of chunksOf(texts)) {
      const items = await Promise.all(
        chunk.map(async ([name, value]) => ({
          key: this.#prefix + name,
          value: await this.keyv.serializeData({ value }),
        })),
      )
      await this.#call(async () => {
        const results = adapter.setMany
          ? await adapter.setMany(items)
          : await each(items, ({ key, value }) => adapter.set(key, value))
        if ([results].flat().includes(false)) throw new Error('it refused a write')
      })
    }
  }

  async delete(names: string[]): Promise<void> {
    const adapter = this.#adapter
    for (const keys of chunksOf(names.map((name) => this.#prefix + name))) {
      await this.#call(async () => {
        const results = adapter.deleteMany
          ? await adapter.deleteMany(keys)
          : await each(keys, (key) => adapter.delete(key))
        if (![results].flat().includes(false)) return
        // False is the answer both for a missing key and for a failure.
        const left = await each(keys, (key) => adapter.get(key))
        if (left.some((raw) => raw != null)) throw new Error('it refused a delete')
      })
    }
  }

  /** The Keyv stays connected: it is its maker's. */
  close(): void {
    this.#closed = true
    this.#adapter.off?.('error', this.#onError)
  }

  async #call<T>(call: () => T): Promise<Awaited<T>> {
    if (this.#closed) throw closedError()
    const before = this.#lastEmitted
    let cause: unknown
    try {
      const result = await call()
      if (this.#lastEmitted === before) return result
      cause = this.#lastEmitted?.error
    } catch (error) {
      cause = error
    }
    // With no code, which only the caller can choose, and without the password of any URL.
    throw new Error(
      `The Keyv back end failed: ${quote(messageOf(cause).replace(/\/\/\S*@/g, '//'))}`,
    )
  }

  async #decode(raw: unknown): Promise<string> {
    try {
      const data = typeof raw === 'string' ? await this.keyv.deserializeData(raw) : raw
      const { value } = data as { value: unknown }
      return typeof value === 'string' ? value : UNREADABLE
    } catch {
      return UNREADABLE
    }
  }
}

function* chunksOf<T>(items: T[]): Generator<T[]> {
  for (let start = 0; start < items.length; start += KEYS_PER_CALL) {
    yield items.slice(start, start + KEYS_PER_CALL)
  }
}

/** Waits for all, also after a failure, so that no write is still on its way afterwards. */
async function each<T>(items: T[], call: (item: T) => unknown): Promise<unknown[]> {
  const outcomes = await Promise.allSettled(items.map((item) => Promise.resolve(item).then(call)))
  return outcomes.map((outcome) => {
    if (outcome.status === 'rejected') throw outcome.reason
    return outcome.value
  })
}
