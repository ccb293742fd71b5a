import { getHeapStatistics } from 'node:v8'
import { CST, Lexer } from 'yaml'
import { Flaw } from '../flaw'

/** A key with its value has about eight. */
const MOST_TOKENS = 1_200_000
/** What the parser keeps for a token, in bytes, as measured on Node 20. Any other takes `LIGHT`. */
const WEIGHTS: Partial<Record<CST.TokenType, number>> = {
  scalar: 300,
  alias: 300,
  'single-quoted-scalar': 330,
  'double-quoted-scalar': 330,
  'block-scalar-header': 300,
  'map-value-ind': 330,
  'explicit-key-ind': 600,
  'seq-item-ind': 500,
  comma: 550,
  'flow-map-start': 650,
  'flow-seq-start': 650,
  'doc-start': 1400,
  'doc-end': 1400,
}
const LIGHT = 70
/** For a name or a dash that is the first of a nested block. */
const BLOCK = 500
const SHARE_OF_HEAP = 0.6

/** Refuses what would take the parser too long, or more memory than this process has. */
export function refuseTooLarge(text: string): void {
  const room = SHARE_OF_HEAP * getHeapStatistics().heap_size_limit
  if (2 * text.length < MOST_TOKENS && text.length * (BLOCK + 600) < room) return
  let [count, weight] = [0, 0]
  let last: CST.TokenType | null = null
  /** Whether the last name or dash has yet to get its value. */
  let isOpen = false
  for (const token of new Lexer().lex(text)) {
    // A plain scalar is two tokens: a mark, and then its text.
    const type: CST.TokenType | null = last === 'scalar' ? null : CST.tokenType(token)
    if (type !== null) weight += WEIGHTS[type] ?? LIGHT
    if (type === 'map-value-ind' || type === 'seq-item-ind') {
      if (isOpen) weight += BLOCK
      isOpen = true
    } else if (type === 'newline' && last !== 'map-value-ind') isOpen = false
    last = type
    if (++count > MOST_TOKENS)
      throw new Flaw('It has too many values for YAML. Split it, or use JSON.')
    if (weight > room)
      throw new Flaw(
        'It has too many values for YAML in a heap of this size. Split it, or use JSON.',
      )
  }
}
