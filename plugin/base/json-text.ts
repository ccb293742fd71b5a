import { RegistryError } from './errors'

/** The space before a token of JSON, and the token. */
export const TOKEN = /(\s*)("[^"\\]*(?:\\.[^"\\]*)*"|[{}[\],:]|[^\s{}[\],:]+|$)/gs

/** Two patterns, and no counted repeat, so that V8 can skip ahead in the text. */
const LONG_NUMBER = new RegExp('[\\d.]'.repeat(16))
const LARGE_EXPONENT = /\d[eE][+-]?\d\d\d/

/** Refuses valid JSON with a number that parsing would change. */
export function checkNumbers(json: string): void {
  if (!LONG_NUMBER.test(json) && !LARGE_EXPONENT.test(json)) return
  for (const [, , text] of json.matchAll(TOKEN)) {
    if (!losesDigits(text)) continue
    throw new RegistryError(
      'invalid_value',
      'The request has a number that cannot be kept exactly, such as a 20-digit id. Put it in quotes.',
    )
  }
}

/** Up to 17 digits is how programs print a double. A longer or a whole number must come back equal. */
export function losesDigits(token: string): boolean {
  if (!/^-?\d/.test(token)) return false
  const digits = significantDigits(token)
  const number = Number(token)
  if (!Number.isFinite(number) || (number === 0 && digits !== '')) return true
  const exact = digits === significantDigits(String(number))
  return !exact && (digits.length > 17 || !/[.e]/i.test(token))
}

function significantDigits(number: string): string {
  return /[1-9](?:\d*[1-9])?/.exec(number.split(/e/i)[0].replace('.', ''))?.[0] ?? ''
}
