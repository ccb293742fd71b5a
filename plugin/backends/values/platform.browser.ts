/* A browser's own compression is asynchronous, and a codec cannot wait. */
import { deflateSync, Inflate } from 'fflate'
import { RegistryError } from '../../base/errors'
import type { Format } from './options'

/** A slice expands a thousandfold at most, which bounds the work that a bomb can cause. */
const SLICE = 4096

export const V8_FORMAT: Format | undefined = undefined

/** The page imports it, since not every bundler can go on without a package that is missing. */
export function loadCbor(): typeof import('cbor-x') {
  const { CBOR } = globalThis as { CBOR?: typeof import('cbor-x') }
  if (CBOR?.Encoder) return CBOR
  throw new RegistryError(
    'unsupported',
    "In a browser, the cbor format needs: globalThis.CBOR = await import('cbor-x')",
  )
}

export const deflate: (bytes: Uint8Array) => Uint8Array = deflateSync

export function inflate(bytes: Uint8Array, most: number): Uint8Array | undefined {
  const parts: Uint8Array[] = []
  let length = 0
  const stream = new Inflate((part) => (parts.push(part), (length += part.length)))
  for (let at = 0; at < bytes.length && length <= most; at += SLICE)
    stream.push(bytes.subarray(at, at + SLICE), at + SLICE >= bytes.length)
  if (length > most) return undefined
  const whole = allocate(length)
  parts.reduce((at, part) => (whole.set(part, at), at + part.length), 0)
  return whole
}

export function toUtf8(text: string): Uint8Array {
  return new TextEncoder().encode(text)
}

export function toBase64(bytes: Uint8Array): string {
  let text = ''
  for (let at = 0; at < bytes.length; at += SLICE)
    text += String.fromCharCode(...bytes.subarray(at, at + SLICE))
  return btoa(text)
}

export function fromBase64(text: string): Uint8Array {
  try {
    return Uint8Array.from(atob(text), (char) => char.charCodeAt(0))
  } catch {
    // The codec finds that this is not the text.
    return allocate(0)
  }
}

export function allocate(length: number): Uint8Array {
  return new Uint8Array(length)
}

export function isSameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && a.every((byte, i) => byte === b[i])
}
