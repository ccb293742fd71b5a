import { deflateRawSync, inflateRawSync } from 'node:zlib'
import { losesDigits, TOKEN } from '../../../plugin/internal'

/*
 * A JSON body is kept as its value, which has one compact spelling. A layout is how the body differs
 * from that: for each token, the space before it, and the token itself where it is spelt otherwise.
 * They are joined by NUL, with the space at the end as the last, then deflated and put in base64.
 */

const LONGEST_LAYOUT = 16 * 1024 * 1024

type Token = readonly [space: string, text: string]

/** The last one has no text. */
function tokensOf(json: string): Token[] {
  const tokens: Token[] = []
  for (const [, space, text] of json.matchAll(TOKEN)) {
    tokens.push([space, text])
    if (text === '') break
  }
  return tokens
}

/** Undefined where the value lost something: a repeated name, or digits of a number. */
export function layoutOf(body: string, compact: string): string | undefined {
  const [given, plain] = [tokensOf(body), tokensOf(compact)]
  if (given.length !== plain.length || given.some(([, text]) => losesDigits(text))) return undefined
  const steps = given.map(([space, text], i) => (text === plain[i][1] ? space : space + text))
  return deflateRawSync(steps.join('\0')).toString('base64')
}

/** The compact spelling where the layout is not this value's: `incr` keeps a key's meta. */
export function applyLayout(compact: string, layout: string): string {
  try {
    const packed = Buffer.from(layout, 'base64')
    const steps = inflateRawSync(packed, { maxOutputLength: LONGEST_LAYOUT }).toString().split('\0')
    const body = tokensOf(compact)
      .map(([, text], i) => (steps[i].trim() === '' ? steps[i] + text : steps[i]))
      .join('')
    return JSON.stringify(parseJsonBody(body)) === compact ? body : compact
  } catch {
    return compact
  }
}

/** Some editors put a byte-order mark before JSON. */
export function parseJsonBody(body: string): unknown {
  return JSON.parse(body.replace(/^\ufeff/, ''))
}
