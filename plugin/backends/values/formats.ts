import { messageOf, RegistryError } from '../../base/errors'
import { type CodecOptions, type Format, toList } from './options'
import { loadCbor, toUtf8, V8_FORMAT } from './platform'

export const JSON_FORMAT: Format = {
  name: 'json',
  encode: (value) => toUtf8(JSON.stringify(value)),
  decode: (bytes) => JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes)) as unknown,
}

/** Each throws where it cannot be had. */
const BUILT_IN = new Map<string, () => Format>([
  ['json', () => JSON_FORMAT],
  ['v8', v8Format],
  ['cbor', cborFormat],
])

function v8Format(): Format {
  if (V8_FORMAT) return V8_FORMAT
  throw new RegistryError('unsupported', 'Only Node has the v8 format. Use json or cbor.')
}

function cborFormat(): Format {
  // Without records it is standard CBOR, which other languages read.
  const cbor = new (loadCbor().Encoder)({
    useRecords: false,
    mapsAsObjects: true,
    tagUint8Array: true,
    copyBuffers: true,
  })
  return {
    name: 'cbor',
    encode: (value) => cbor.encode(value),
    decode: (bytes) => cbor.decode(bytes) as unknown,
  }
}

/** The format that writes, and by name all that read. */
export function loadFormats(given: CodecOptions['format']): {
  writer: Format
  readers: Map<string, Format>
} {
  const listed = toList(given ?? 'json')
  const readers = new Map<string, Format>()
  for (const [name, load] of BUILT_IN) {
    try {
      readers.set(name, load())
    } catch (error) {
      if (listed.some((format) => format === name)) throw error
    }
  }
  for (const format of listed) if (typeof format !== 'string') readers.set(format.name, format)
  const [first] = listed
  return { writer: typeof first === 'string' ? (readers.get(first) as Format) : first, readers }
}

/** The remedy for a stored value in a format that was not loaded. */
export function whyUnread(name: string): string {
  try {
    BUILT_IN.get(name)?.()
    return 'add it to codec.format'
  } catch (error) {
    return messageOf(error)
  }
}
