import { deserialize, serialize } from 'node:v8'
import { loadPeer } from '../../base/peers'
import { type CodecOptions, type Format, toList } from './options'

export const JSON_FORMAT: Format = {
  name: 'json',
  encode: (value) => Buffer.from(JSON.stringify(value)),
  decode: (bytes) => JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes)) as unknown,
}

const V8_FORMAT: Format = { name: 'v8', encode: serialize, decode: deserialize }

async function cborFormat(): Promise<Format> {
  const { Encoder } = await loadPeer('cbor-x', 'The cbor format', () => import('cbor-x'))
  // Without records it is standard CBOR, which other languages read.
  const cbor = new Encoder({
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
export async function loadFormats(
  given: CodecOptions['format'],
): Promise<{ writer: Format; readers: Map<string, Format> }> {
  const listed = toList(given ?? 'json')
  // Reading cannot wait for an import, so cbor-x is loaded now wherever it is installed.
  const cbor = await cborFormat().catch((error) => {
    if (listed.includes('cbor')) throw error
    return []
  })
  const formats = [JSON_FORMAT, V8_FORMAT, cbor, ...listed]
    .flat()
    .filter((format) => typeof format !== 'string')
  const readers = new Map(formats.map((format) => [format.name, format]))
  const [first] = listed
  return { writer: typeof first === 'string' ? (readers.get(first) as Format) : first, readers }
}
