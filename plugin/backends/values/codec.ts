import { messageOf, quote, RegistryError } from '../../base/errors'
import { exceedsBytes, type Limits, utf8Length } from '../../base/limits'
import { encodeJson } from '../../base/values'
import { corrupt } from '../../engine/entries'
import { checkEncodable, checkSame, tooLarge } from './fidelity'
import { JSON_FORMAT, loadFormats, whyUnread } from './formats'
import { type CodecOptions, type Format, isFormatName, toList } from './options'
import { allocate, deflate, fromBase64, inflate, toBase64, toUtf8 } from './platform'
import { CIPHER, type Key, openWith } from './sealing'
import { isWrapper } from './wrapper'

/** An encoded value in the tree. docs/values.md describes it; later versions must read it. */
interface Wrapper {
  $codec: 1
  format: string
  compress?: 'deflate'
  cipher?: typeof CIPHER
  /** Base64. */
  data: string
}

type Unsealed = Pick<Wrapper, 'format' | 'compress'> & { bytes: Uint8Array }

/** Below this, compressing cannot pay for the wrapper. */
const SHORTEST_TO_COMPRESS = 128

/** Turns a caller's value into the JSON that the tree holds, and back. Keys are full keys. */
export class Codec {
  private constructor(
    private readonly writer: Format,
    private readonly readers: Map<string, Format>,
    /** The first one seals. */
    private readonly keys: readonly Key[] | undefined,
    private readonly options: Pick<CodecOptions, 'compress' | 'allowPlain'>,
    private readonly limits: Limits,
  ) {}

  static async from({ format, secret, ...options }: CodecOptions, limits: Limits): Promise<Codec> {
    const { writer, readers } = loadFormats(format)
    const keys =
      secret && (await Promise.all(toList(secret).map((await import('./aes')).deriveKey)))
    return new Codec(writer, readers, keys || undefined, options, limits)
  }

  get encrypts(): boolean {
    return this.keys !== undefined
  }

  encode(key: string, value: unknown): string {
    const { valueBytes, valueDepth, decodedBytes } = this.limits
    // Text and numbers stay JSON in every format, so that `incr` and other tools can read them.
    const format = isExactInJson(value) ? JSON_FORMAT : this.writer
    const json =
      format === JSON_FORMAT ? encodeJson(value, 'value', decodedBytes, valueDepth) : undefined
    const bytes = json === undefined ? this.#bytesOf(value) : toUtf8(json)

    const mayStayBare =
      json !== undefined &&
      !this.keys &&
      !(json.includes('"$codec"') && isWrapper(JSON.parse(json)))
    let stored = mayStayBare ? json : this.seal(key, { format: format.name, bytes })
    if (this.options.compress && bytes.length >= SHORTEST_TO_COMPRESS) {
      const compressed = this.seal(key, {
        format: format.name,
        compress: 'deflate',
        bytes: deflate(bytes),
      })
      if (compressed.length < utf8Length(stored)) stored = compressed
    }
    if (exceedsBytes(stored, valueBytes)) throw tooLarge(`${valueBytes} bytes once encoded`)
    return stored
  }

  decode(key: string, stored: unknown): unknown {
    const wrapper = isWrapper(stored) ? parseWrapper(key, stored) : undefined
    if (this.keys && !wrapper?.cipher && !this.options.allowPlain) {
      throw corrupt(
        key,
        'it is not encrypted (codec.allowPlain reads such values while you migrate)',
      )
    }
    if (!wrapper) return stored
    const format = this.readers.get(wrapper.format)
    if (!format) {
      const remedy = whyUnread(wrapper.format)
      throw corrupt(key, `its format is ${quote(wrapper.format)} (${remedy})`)
    }
    const bytes = this.#unwrap(key, wrapper)
    try {
      return format.decode(ownCopy(bytes))
    } catch {
      // The decoder's own message might show what was encrypted.
      throw corrupt(key, `it is not valid ${quote(format.name)}`)
    }
  }

  /** What a stored value holds, decrypted and no more. So it needs none of the formats. */
  unseal(key: string, stored: unknown): Unsealed {
    if (!isWrapper(stored))
      return { format: JSON_FORMAT.name, bytes: toUtf8(JSON.stringify(stored)) }
    const wrapper = parseWrapper(key, stored)
    return {
      format: wrapper.format,
      compress: wrapper.compress,
      bytes: this.#decrypt(key, wrapper),
    }
  }

  /** The JSON to store under this key. */
  seal(key: string, { format, compress, bytes }: Unsealed): string {
    const sealed = this.keys?.[0].seal(bytes, contextOf(key, { format, compress })) ?? bytes
    const wrapper: Wrapper = {
      $codec: 1,
      format,
      compress,
      cipher: this.keys && CIPHER,
      data: toBase64(sealed),
    }
    return JSON.stringify(wrapper)
  }

  #bytesOf(value: unknown): Uint8Array {
    const { writer, limits } = this
    try {
      checkEncodable(value, limits)
      const bytes = ownCopy(writer.encode(value))
      if (bytes.length > limits.decodedBytes) throw tooLarge(`${limits.decodedBytes} bytes`)
      checkSame(value, writer.decode(ownCopy(bytes)), writer.name)
      return bytes
    } catch (error) {
      if (error instanceof RegistryError) throw error
      const why = this.keys ? '' : `: ${quote(messageOf(error))}`
      throw new RegistryError(
        'invalid_value',
        `The ${quote(writer.name)} format cannot hold the value${why}. Convert it.`,
      )
    }
  }

  #decrypt(key: string, wrapper: Wrapper): Uint8Array {
    const data = fromBase64(wrapper.data)
    // A decoder skips what it does not know, and so would let a changed byte pass.
    if (toBase64(data) !== wrapper.data) throw corrupt(key, 'its data is not base64')
    if (wrapper.cipher && !this.keys)
      throw corrupt(key, 'it is encrypted, and codec.secret is not set')
    const bytes = wrapper.cipher ? openWith(this.keys ?? [], data, contextOf(key, wrapper)) : data
    if (bytes) return bytes
    throw corrupt(key, 'the secret is wrong, or the value was changed or comes from another key')
  }

  #unwrap(key: string, wrapper: Wrapper): Uint8Array {
    const bytes = this.#decrypt(key, wrapper)
    if (!wrapper.compress) return bytes
    const { decodedBytes } = this.limits
    let whole: Uint8Array | undefined
    try {
      whole = inflate(bytes, decodedBytes)
    } catch {
      throw corrupt(key, 'its compression is damaged')
    }
    if (whole) return whole
    throw corrupt(key, `it expands past limits.decodedBytes, ${decodedBytes}`)
  }
}

function isExactInJson(value: unknown): boolean {
  if (typeof value === 'number') return Number.isFinite(value) && !Object.is(value, -0)
  return value === null || typeof value === 'string' || typeof value === 'boolean'
}

function parseWrapper(key: string, stored: Record<string, unknown>): Wrapper {
  const { $codec, format, compress, cipher, data, ...unknown } = stored
  const known =
    $codec === 1 &&
    isFormatName(format) &&
    (compress === undefined || compress === 'deflate') &&
    (cipher === undefined || cipher === CIPHER) &&
    typeof data === 'string' &&
    Object.keys(unknown).length === 0
  if (known) return { $codec, format, compress, cipher, data }
  throw corrupt(key, 'its "$codec" wrapper is damaged, or a newer version wrote it')
}

/** What a ciphertext is bound to. */
function contextOf(
  key: string,
  { format, compress }: Pick<Wrapper, 'format' | 'compress'>,
): Uint8Array {
  return toUtf8(`${format}\n${compress ?? ''}\n${key}`)
}

/** Decoders give views of their input, which must not open Node's shared pool to the caller. */
function ownCopy(bytes: Uint8Array): Uint8Array {
  if (!ArrayBuffer.isView(bytes)) throw new TypeError('encode must give a Uint8Array')
  const copy = allocate(bytes.byteLength)
  copy.set(bytes)
  return copy
}
