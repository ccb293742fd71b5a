import { failure } from './api.mjs'
import { visible } from './dom.mjs'

const PREVIEW_LENGTH = 120
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.e+-]*/gi

/**
 * A value as the editor shows it. A text box would change a carriage return and hide the other
 * control characters, so such text is shown as JSON.
 * @returns {{ type: 'text' | 'json', text: string }}
 */
export function toInput(value) {
  if (value === undefined) return { type: 'text', text: '' }
  const isPlain = typeof value === 'string' && !/(?![\n\t])[\p{Cc}\p{Cs}]/u.test(value)
  return isPlain
    ? { type: 'text', text: value }
    : { type: 'json', text: JSON.stringify(value, null, 2) }
}

/** The value that was typed. Throws where it would not be stored as it reads. */
export function fromInput({ type, text }) {
  if (type === 'text') return text
  let value
  try {
    value = JSON.parse(text)
  } catch (error) {
    throw failure('invalid_value', `This is not JSON (${error.message}). Mend it, or pick Text.`)
  }
  if (namesIn(text) !== namesIn(JSON.stringify(value)))
    throw failure('invalid_value', 'An object has the same name twice. Keep one of the two.')
  const inexact = text.match(STRING_OR_NUMBER)?.find(losesDigits)
  if (!inexact) return value
  throw failure('invalid_value', `The number ${inexact} cannot be kept exactly. Put it in quotes.`)
}

function namesIn(json) {
  return json.replace(STRING_OR_NUMBER, '').split(':').length - 1
}

/** The expiry that was typed. The service would refuse "30" too, but in a programmer's words. */
export function fromExpiry(typed) {
  const text = typed.trim()
  if (!/^[\d.]+$/.test(text) || Number(text) === 0) return text || undefined
  throw failure('invalid_argument', `Give the expiry a unit, such as ${text}s or ${text}m.`)
}

/** Stricter than the service: what was typed must read back the same. */
function losesDigits(token) {
  const digits = (number) => /[1-9](?:\d*[1-9])?/.exec(number.split(/e/i)[0].replace('.', ''))?.[0]
  return token[0] !== '"' && digits(token) !== digits(String(Number(token)))
}

/** One short line about a value. */
export function preview(value, meta) {
  if (meta?.http?.form === 'base64') return visible(`(${meta.http.type ?? 'bytes'})`)
  const json = JSON.stringify(value)
  return visible(json.length > PREVIEW_LENGTH ? `${json.slice(0, PREVIEW_LENGTH)}…` : json)
}
