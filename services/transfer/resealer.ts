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

function secretsOf({ codec }: Options): readonly (string | Uint8Array)[] {
  return toList(codec && checkCodecOptions(codec).secret)
}

export class Resealer {
  readonly #secrets: (string | Uint8Array)[]
  /** The destination has a secret of its own. */
  readonly #isNew: boolean
  readonly #allowsPlain: boolean
  #codec: Promise<Codec> | undefined

  /** `own` are the options that were given for the destination alone. */
  constructor(
    private readonly source: Options,
    own: Options = {},
  ) {
    const fresh = secretsOf(own)
    // A backup may run where the secret's variable is unset, since a value that keeps its key needs none.
    const old = source.codec?.secret === undefined ? [] : secretsOf(source)
    this.#secrets = [...fresh, ...old]
    this.#isNew = fresh.length > 0 && !isDeepStrictEqual(fresh, old)
    const codec = own.codec ?? source.codec ?? {}
    this.#allowsPlain = codec.allowPlain === true || !('secret' in codec || old.length > 0)
  }

  /** The value as the key `to` must hold it, or why it would be unreadable there. Both keys are full keys. */
  async move(
    value: unknown,
    from: string,
    to: string,
  ): Promise<{ value: unknown } | { unreadable: string }> {
    const isEncrypted = isWrapper(value) && 'cipher' in value
    const cannot = (why: string): { unreadable: string } => ({
      unreadable: `The value of ${quote(from)} would be unreadable as ${quote(to)}. ${why}`,
    })
    if (!isEncrypted && !this.#isNew) {
      if (this.#allowsPlain) return { value }
      return cannot(
        'It is not encrypted, and the codec reads only what is. To write it as it is, leave the codec out.',
      )
    }
    if (this.#secrets.length === 0) {
      if (from === to) return { value }
      return cannot(
        'It is encrypted: give --config the codec with its secret, or keep the key and the namespace.',
      )
    }
    const codec = await this.#load()
    try {
      const content = codec.unseal(from, value)
      if (from === to && !this.#isNew) return { value }
      return { value: JSON.parse(codec.seal(to, content)) as unknown }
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
