/* Keeps the YAML parser within the heap. */
import { getHeapStatistics } from 'node:v8'
import {
  Composer,
  CST,
  type Document,
  Lexer,
  type LineCounter,
  Parser,
  visit,
  type YAMLError,
} from 'yaml'
import { Flaw } from '../flaw'
import { checkDepth } from '../nodes'
import { lineEnds } from '../text'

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
  'flow-map-start': 500,
  'flow-seq-start': 500,
  anchor: 300,
  tag: 300,
  'flow-map-end': 200,
  'flow-seq-end': 200,
  'doc-start': 1400,
  'doc-end': 1400,
}
const LIGHT = 70
/** For a name or a dash that is the first of a nested block. */
const BLOCK = 500
/** For each line of a text, and each character in double quotes, until that text is put together. */
const [LINE, QUOTED] = [200, 32]
const SHARE_OF_HEAP = 0.6
const LONG_QUOTE = 16

/** The documents, and the first problem in them. */
export function composeAll(
  text: string,
  lineCounter: LineCounter,
): { documents: Document.Parsed[]; problem: YAMLError | undefined } {
  refuseTooLarge(text)
  // Its own check for equal names takes quadratic time.
  const composer = new Composer({ uniqueKeys: false })
  const quotes = new Map<number, string>()
  function* tokens(): Generator<CST.Token> {
    for (const token of new Parser(lineCounter.addNewLine).parse(text)) {
      if (token.type === 'document') setQuotesAside(token, quotes)
      yield token
      if (token.type === 'error') return
    }
  }
  // Each of many thousand errors would keep a stack.
  const { stackTraceLimit } = Error
  let documents: Document.Parsed[]
  try {
    Error.stackTraceLimit = 0
    documents = [...composer.compose(tokens())]
  } finally {
    Error.stackTraceLimit = stackTraceLimit
  }
  for (const document of documents) putQuotesBack(document, quotes)
  const holders = documents.length > 0 ? documents : [composer.streamInfo()]
  const troubled = holders.find(({ errors, warnings }) => errors.length + warnings.length > 0)
  return { documents, problem: troubled?.errors.at(0) ?? troubled?.warnings.at(0) }
}

/**
 * The parser joins a text in double quotes a character at a time, and V8 keeps 32 bytes for each until
 * the text is read. So each is resolved and read here, and the parser gets a stand-in of its length.
 */
function setQuotesAside(document: CST.Document, quotes: Map<number, string>): void {
  CST.visit(document, ({ key, value }) => {
    for (const token of [key, value]) {
      if (token?.type !== 'double-quoted-scalar' || token.source.length < LONG_QUOTE) continue
      let isSound = true
      const text = CST.resolveAsScalar(token, true, () => (isSound = false)).value
      // Reading it makes it one piece. What looks like a number may have a tag that makes it one.
      if (!isSound || !Number.isNaN(Number(text))) continue
      quotes.set(token.offset, text)
      const lines = token.source.includes('\n') ? '\n' : ''
      token.source = `'${lines.padEnd(token.source.length - 2, 'x')}'`
      token.type = 'single-quoted-scalar'
    }
  })
}

function putQuotesBack(document: Document.Parsed, quotes: Map<number, string>): void {
  if (quotes.size === 0) return
  visit(document, {
    Scalar(_, node) {
      const text = node.type === 'QUOTE_SINGLE' ? quotes.get(Number(node.range?.[0])) : undefined
      if (text !== undefined) node.value = node.source = text
    },
  })
}

/** Refuses what would take the parser too long, or more memory than this process has. */
function refuseTooLarge(text: string): void {
  const room = SHARE_OF_HEAP * getHeapStatistics().heap_size_limit
  let [count, weight, depth, line] = [0, 0, 0, 1]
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
    if (type === 'flow-map-start' || type === 'flow-seq-start') checkDepth(depth++, line)
    else if (type === 'flow-map-end' || type === 'flow-seq-end') depth--
    const lines = lineEnds(token)
    line += lines
    const passing = lines * LINE + (type === 'double-quoted-scalar' ? token.length * QUOTED : 0)
    if (++count > MOST_TOKENS)
      throw new Flaw('It has too many values for YAML. Split it, or use JSON.')
    if (weight + passing > room)
      throw new Flaw(
        'It has too many values for YAML in a heap of this size. Split it, or use JSON.',
      )
  }
}
