import { inspect, types } from 'node:util'
import type { Entry } from '../../plugin/api'
import { escaped, onTerminal } from './output'

/** JSON that is safe on a terminal. What a codec gives and JSON lacks is shown as its nearest kin. */
export function showJson(value: unknown, indent?: number): string {
  let json: string
  try {
    json = JSON.stringify(value, nearestJson, indent) ?? 'null'
  } catch {
    // A cycle, which the v8 format can hold.
    json = JSON.stringify(inspect(value, { depth: null, breakLength: Infinity }))
  }
  return escaped(json, '\n')
}

/** Indented on a terminal, and one line in a pipe. */
export function showDocument(value: unknown): string {
  return showJson(value, onTerminal() ? 2 : undefined)
}

/** An entry's value on one line. No JSON begins with "!", so an error cannot pass for a value. */
export function showValue({ value, error }: Partial<Pick<Entry, 'value' | 'error'>>): string {
  return error ? `!${escaped(`${error.code}: ${error.message}`)}` : showJson(value)
}

export function shortened(text: string, longest: number): string {
  if (text.length <= longest) return text
  return `${text.slice(0, longest - 1).replace(/[\ud800-\udbff]$/, '')}…`
}

/** The time until then, in its largest unit. */
export function timeLeft(expiresAt: number): string {
  const seconds = Math.max(0, Math.ceil((expiresAt - Date.now()) / 1000))
  if (seconds < 120) return `${seconds}s`
  if (seconds < 7200) return `${Math.round(seconds / 60)}m`
  return seconds < 172_800 ? `${Math.round(seconds / 3600)}h` : `${Math.round(seconds / 86_400)}d`
}

function nearestJson(this: Record<string, unknown>, name: string, value: unknown): unknown {
  // Before its toJSON, which spells a Buffer out as a list of numbers.
  const original = this[name]
  if (types.isUint8Array(original)) return Buffer.from(original).toString('base64')
  if (typeof value === 'bigint' || types.isRegExp(value)) return String(value)
  if (typeof value === 'number') return Number.isFinite(value) ? value : String(value)
  if (typeof value !== 'object') return value
  if (types.isMap(value) || types.isSet(value) || types.isTypedArray(value))
    return [...(value as Iterable<unknown>)]
  if (types.isAnyArrayBuffer(value)) return Buffer.from(value).toString('base64')
  return types.isNativeError(value) ? { name: value.name, message: value.message } : value
}
