import { deflateRawSync, inflateRawSync } from 'node:zlib'
import { messageOf, quote, RegistryError } from '../../base/errors'
import type { Limits } from '../../base/limits'
import { encodeJson } from '../../base/values'
import { corrupt } from '../../engine/entries'
import { CIPHER, Cipher } from './cipher'
import { checkEncodable, checkSame, tooLarge } from './fidelity'
import { JSON_FORMAT, loadFormats } from './formats'
import { type CodecOptions, type Format, isFormatName, toList } from './options'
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

/** Below this, compressing cannot pay for the wrapper. */
const SHORTEST_TO_COMPRESS = 128

/** Turns a caller's value into the JSON that the tree holds, and back. Keys are full keys. */
export class Codec {
  private constructor(
    private readonly writer: Format,
    private readonly readers: Map<string, Format>,
    private readonly cipher: Cipher | undefined,
    private readonly options: Pick<CodecOptions, 'compress' | 'allowPlain'>,
    private readonly limits: Limits,
  ) {}

  static async from({ format, secret, ...options }: CodecOptions, limits: Limits): Promise<Codec> {
    const { writer, readers } = await loadFormats(format)
    const cipher = secret === undefined ? undefined : await Cipher.from(toList(secret))
    return new Codec(writer, readers, cipher, options, limits)
  }

  get encrypts(): boolean {
    return this.cipher !== undefined
  }

  encode(key: string, value: unknown): string {
    const { valueBytes, valueDepth, decodedBytes } = this.limits
    // Text and numbers stay JSON in every format, so that `incr` and other tools can read them.
    const format = isExactInJson(value) ? JSON_FORMAT : this.writer
    const json =
      format === JSON_FORMAT ? encodeJson(value, 'value', decodedBytes, valueDepth) : undefined
    const bytes = json === undefined ? this.#bytesOf(value) : Buffer.from(json)

    const mayStayBare =
      json !== undefined &&
      !this.cipher &&
      !(json.includes('"$codec"') && isWrapper(JSON.parse(json)))
    let stored = mayStayBare ? json : this.#wrap(key, format, bytes, undefined)
    if (this.options.compress && bytes.length >= SHORTEST_TO_COMPRESS) {
      const compressed = this.#wrap(key, format, deflateRawSync(bytes), 'deflate')
      if (compressed.length < Buffer.byteLength(stored)) stored = compressed
    }
    if (Buffer.byteLength(stored) > valueBytes) throw tooLarge(`${valueBytes} bytes once encoded`)
    return stored
  }

  decode(key: string, stored: unknown): unknown {
    const wrapper = isWrapper(stored) ? parseWrapper(key, stored) : undefined
    if (this.cipher && !wrapper?.cipher && !this.options.allowPlain) {
      throw corrupt(
        key,
        'it is not encrypted (codec.allowPlain reads such values while you migrate)',
      )
    }
    if (!wrapper) return stored
    const format = this.readers.get(wrapper.format)
    if (!format) {
      const remedy = wrapper.format === 'cbor' ? 'npm install cbor-x' : 'add it to codec.format'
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
      const why = this.cipher ? '' : `: ${quote(messageOf(error))}`
      throw new RegistryError(
        'invalid_value',
        `The ${quote(writer.name)} format cannot hold the value${why}. Convert it.`,
      )
    }
  }

  #wrap(
    key: string,
    { name: format }: Format,
    bytes: Uint8Array,
    compress: Wrapper['compress'],
  ): string {
    const sealed =
      this.cipher?.seal(bytes, contextOf(key, { format, compress })) ?? Buffer.from(bytes)
    const wrapper: Wrapper = {
      $codec: 1,
      format,
      compress,
      cipher: this.cipher && CIPHER,
      data: sealed.toString('base64'),
    }
    return JSON.stringify(wrapper)
  }

  #unwrap(key: string, wrapper: Wrapper): Buffer {
    const data = Buffer.from(wrapper.data, 'base64')
    // Node's decoder skips what it does not know, and so would let a changed byte pass.
    if (data.toString('base64') !== wrapper.data) throw corrupt(key, 'its data is not base64')
    if (wrapper.cipher && !this.cipher)
      throw corrupt(key, 'it is encrypted, and codec.secret is not set')
    const bytes = wrapper.cipher ? this.cipher?.open(data, contextOf(key, wrapper)) : data
    if (!bytes)
      throw corrupt(key, 'the secret is wrong, or the value was changed or comes from another key')
    if (!wrapper.compress) return bytes
    const { decodedBytes } = this.limits
    try {
      return inflateRawSync(bytes, { maxOutputLength: decodedBytes })
    } catch (error) {
      const tooLong = (error as { code?: string }).code === 'ERR_BUFFER_TOO_LARGE'
      throw corrupt(
        key,
        tooLong
          ? `it expands past limits.decodedBytes, ${decodedBytes}`
          : 'its compression is damaged',
      )
    }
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
): string {
  return `${format}\n${compress ?? ''}\n${key}`
}

/** Decoders give views of their input, which must not open Node's shared pool to the caller. */
function ownCopy(bytes: Uint8Array): Buffer {
  if (!ArrayBuffer.isView(bytes)) throw new TypeError('encode must give a Uint8Array')
  const copy = Buffer.alloc(bytes.byteLength)
  copy.set(bytes)
  return copy
}
