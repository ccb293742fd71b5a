import { isUtf8 } from 'node:buffer'

/** A column that `safely` selected. */
export type Text = string | ArrayBuffer | Uint8Array

/** Longer text costs less to fetch as bytes than to inspect. */
const INSPECTED_BYTES = 64

/**
 * `libsql` ends the process on text that is not UTF-8, which one flipped bit can make, and cuts
 * text at a zero byte. So only short, printable ASCII is fetched as text, and the rest as bytes.
 */
export function safely(column: string): string {
  const bytes = `octet_length(${column})`
  const plain = `${bytes} <= ${INSPECTED_BYTES} AND length(${column}) = ${bytes} AND ${column} NOT GLOB '*[^ -~]*'`
  return `iif(${plain}, ${column}, CAST(${column} AS BLOB))`
}

function toBuffer(bytes: ArrayBuffer | Uint8Array): Buffer {
  return ArrayBuffer.isView(bytes)
    ? Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength)
    : Buffer.from(bytes)
}

export function isSound(text: Text | null | undefined): boolean {
  return text == null || typeof text === 'string' || isUtf8(text)
}

export function decode(text: Text): string {
  return typeof text === 'string' ? text : toBuffer(text).toString()
}
