/* An encrypted value is bound to its full key and its secret. Where either changes, it is encrypted again. */
import { isDeepStrictEqual } from 'node:util'
import type { Options } from '../../plugin/api'
import {
  checkCodecOptions,
  type Codec,
  isWrapper,
  loadCodec,
  messageOf,
  parseLimits,
  quote,
  toList,
} from '../../plugin/internal'

export class Resealer {
  readonly #secrets: (string | Uint8Array)[]
  /** The destination has a secret of its own. */
  readonly #isNew: boolean
  /** And the source has none. */
  readonly #isFirst: boolean
  #codec: Promise<Codec> | undefined

  /** `own` are the options that were given for the destination alone. */
  constructor(
    private readonly source: Options,
    own: Options = {},
  ) {
    const [fresh, old] = [own, source].map(({ codec }) =>
      toList(codec && checkCodecOptions(codec).secret),
    )
    this.#secrets = [...fresh, ...old]
    this.#isNew = fresh.length > 0 && !isDeepStrictEqual(fresh, old)
    this.#isFirst = this.#isNew && old.length === 0
  }

  /** The value as the key `to` must hold it, or why it would be unreadable there. Both keys are full keys. */
  async move(
    value: unknown,
    from: string,
    to: string,
  ): Promise<{ value: unknown } | { unreadable: string }> {
    const isEncrypted = isWrapper(value) && 'cipher' in value
    if (!(isEncrypted ? from !== to || this.#isNew : this.#isFirst)) return { value }
    const cannot = (why: string): { unreadable: string } => ({
      unreadable: `The value of ${quote(from)} is encrypted, and would be unreadable as ${quote(to)}. ${why}`,
    })
    if (this.#secrets.length === 0)
      return cannot('Give --config the codec with its secret, or keep the key and the namespace.')
    const codec = await this.#load()
    try {
      return { value: JSON.parse(codec.seal(to, codec.unseal(from, value))) as unknown }
    } catch (error) {
      return cannot(messageOf(error))
    }
  }

  /** Whether two stored values of a key hold the same. Each encryption gives other bytes. */
  async areSame(key: string, ...values: [unknown, unknown]): Promise<boolean> {
    const codec = await this.#load()
    try {
      const [first, second] = values.map((value) => codec.unseal(key, value))
      return isDeepStrictEqual(first, second)
    } catch {
      return false
    }
  }

  #load(): Promise<Codec> {
    return (this.#codec ??= loadCodec().then(({ Codec }) =>
      Codec.from({ secret: this.#secrets }, parseLimits(this.source.limits)),
    ))
  }
}
