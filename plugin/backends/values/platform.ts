/* What the codec takes from Node. */
import { deserialize, serialize } from 'node:v8'
import { deflateRawSync, inflateRawSync } from 'node:zlib'
import type { Format } from './options'

export { loadCbor } from '../../runtime/peers'

export const V8_FORMAT: Format | undefined = { name: 'v8', encode: serialize, decode: deserialize }

export const deflate: (bytes: Uint8Array) => Uint8Array = deflateRawSync

/** Undefined where it expands past `most` bytes. It throws on damage. */
export function inflate(bytes: Uint8Array, most: number): Uint8Array | undefined {
  try {
    return inflateRawSync(bytes, { maxOutputLength: most })
  } catch (error) {
    if ((error as { code?: string }).code === 'ERR_BUFFER_TOO_LARGE') return undefined
    throw error
  }
}

export function toUtf8(text: string): Uint8Array {
  return Buffer.from(text)
}

export function toBase64({ buffer, byteOffset, byteLength }: Uint8Array): string {
  return Buffer.from(buffer, byteOffset, byteLength).toString('base64')
}

/** It may skip what it does not know. */
export function fromBase64(text: string): Uint8Array {
  return Buffer.from(text, 'base64')
}

/** Outside Node's shared pool. */
export function allocate(length: number): Uint8Array {
  return Buffer.alloc(length)
}

export function isSameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0
}
