import { Flaw, longestTextFor, oversized } from '../flaw'
import { addMember, checkDepth, type Members, type Node, type Scalar, toValue } from '../nodes'
import { type NumberChoice, readPlainNumber } from '../numbers'
import { lineEnds } from '../text'

export interface JsonRules {
  numbers: NumberChoice
  /** Allows comments, and a comma after the last item. */
  jsonc?: boolean
  firstLine?: number
  /** In bytes of JSON. What is far larger is refused before it fills the memory. */
  largestValue?: number
}

const WORD = /[\w.+-]*/y
const NUMBER = /^-?\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i
const LITERALS = new Map<string, Scalar>([
  ['true', true],
  ['false', false],
  ['null', null],
])

/** `JSON.parse` gives no line, rounds numbers, and keeps the last of two equal names. */
export function parseJson(text: string, rules: JsonRules): Node {
  return new JsonParser(text, rules).document()
}

/** The items of a document that is a list, one at a time. */
export function jsonList(text: string, rules: JsonRules, notAList: string): Iterable<Node> {
  return new JsonParser(text, rules).list(notAList)
}

/** The value of strict JSON, in which a number is a number unless that would lose digits. */
export function jsonValue(text: string, firstLine = 1, largestValue = Infinity): unknown {
  try {
    const value: unknown = text.length > largestValue ? undefined : JSON.parse(text)
    // The usual case, and far quicker: text that survives the round trip has lost nothing.
    if (JSON.stringify(value) === text) return value
  } catch {
    // Explained below.
  }
  return toValue(parseJson(text, { numbers: 'number', firstLine, largestValue }))
}

export class JsonParser {
  #at = 0
  #line: number
  /** What is left for the value that is being read. Each part of JSON takes two bytes at least. */
  #room = Infinity

  constructor(
    private readonly text: string,
    private readonly rules: JsonRules,
  ) {
    this.#line = rules.firstLine ?? 1
  }

  get offset(): number {
    return this.#at
  }

  document(): Node {
    const node = this.value(0)
    this.end()
    return node
  }

  *list(notAList: string): Generator<Node> {
    if (this.peek() !== '[') throw new Flaw(notAList, this.#line)
    for (let more = this.open(']'); more; more = this.next(']')) yield this.value(1)
    this.end()
  }

  end(): void {
    if (this.peek() !== undefined) throw this.#expected('nothing more after the first value')
  }

  value(depth: number): Node {
    this.#room = 2 * (this.rules.largestValue ?? Infinity)
    return this.#node(depth)
  }

  #spend(bytes: number): void {
    if ((this.#room -= bytes) < 0) throw oversized(Number(this.rules.largestValue), this.#line)
  }

  #node(depth: number): Node {
    const char = this.peek()
    const line = this.#line
    checkDepth(depth, line)
    this.#spend(char === '{' || char === '[' ? 3 : 2)
    if (char === '{') return { line, content: this.#members(depth + 1) }
    if (char === '[') return { line, content: this.#items(depth + 1) }
    if (char !== '"') return { line, content: this.#word() }
    const content = this.#string()
    this.#spend(content.length)
    return { line, content }
  }

  #members(depth: number): Members {
    const members: Members = new Map()
    for (let more = this.open('}'); more; more = this.next('}')) {
      const { name, line } = this.name()
      this.#spend(name.length + 3)
      addMember(members, name, { line, content: this.#node(depth).content })
    }
    return members
  }

  name(): { name: string; line: number } {
    if (this.peek() !== '"') throw this.#expected('a name in double quotes')
    const line = this.#line
    const name = this.#string()
    if (!this.#take(':')) throw this.#expected('":" after the name')
    return { name, line }
  }

  #items(depth: number): Node[] {
    const items: Node[] = []
    for (let more = this.open(']'); more; more = this.next(']')) items.push(this.#node(depth))
    return items
  }

  open(closer: string): boolean {
    this.#at++
    return !this.#take(closer)
  }

  next(closer: string): boolean {
    if (this.#take(closer)) return false
    if (!this.#take(',')) throw this.#expected(`"," or "${closer}"`)
    const line = this.#line
    if (!this.#take(closer)) return true
    if (this.rules.jsonc) return false
    throw new Flaw(`JSON allows no comma before "${closer}". Remove it.`, line)
  }

  #string(): string {
    const { text } = this
    const start = this.#at
    let escaped = false
    for (let at = start + 1; at < text.length && text[at] !== '\n'; at++) {
      if (text[at] === '\\') {
        escaped = true
        at++
      } else if (text[at] === '"') {
        this.#at = at + 1
        const { largestValue = Infinity } = this.rules
        if (at - start > longestTextFor(largestValue)) throw oversized(largestValue, this.#line)
        return escaped ? this.#unescape(text.slice(start, at + 1)) : text.slice(start + 1, at)
      } else if (text[at] < ' ') {
        const escape = JSON.stringify(text[at]).slice(1, -1)
        throw new Flaw(`A string holds a control character. Write it as ${escape}.`, this.#line)
      }
    }
    throw new Flaw('A string has no closing quote on its line. Add one.', this.#line)
  }

  #unescape(literal: string): string {
    try {
      return JSON.parse(literal) as string
    } catch {
      throw new Flaw(
        'A string has an escape that JSON does not know. Write a backslash as \\\\.',
        this.#line,
      )
    }
  }

  #word(): Scalar {
    WORD.lastIndex = this.#at
    const [word] = WORD.exec(this.text) as RegExpExecArray
    const isNumber = NUMBER.test(word)
    if (/^[+-]?(NaN|Infinity)$/.test(word)) {
      throw new Flaw(`JSON has no ${word}. Put it in quotes, or write null.`, this.#line)
    }
    if (!isNumber && !LITERALS.has(word))
      throw this.#expected('a value (text in double quotes, a number, true, false or null)')
    this.#at += word.length
    if (!isNumber) return LITERALS.get(word) as Scalar
    const { numbers } = this.rules
    if (/^-?0\d/.test(word) && numbers !== 'text') {
      throw new Flaw(
        'JSON allows no number with a leading zero. Put it in quotes, or remove the zero.',
        this.#line,
      )
    }
    return readPlainNumber(word, Number(word), numbers, this.#line)
  }

  #take(char: string): boolean {
    if (this.peek() !== char) return false
    this.#at++
    return true
  }

  /** The next character that matters. */
  peek(): string | undefined {
    for (; ; this.#at++) {
      const char = this.text[this.#at]
      if (char === '\n') this.#line++
      else if (char === '/' && /[/*]/.test(this.text.charAt(this.#at + 1))) this.#skipComment()
      else if (char !== ' ' && char !== '\t' && char !== '\r') return char
    }
  }

  /** Stops on the comment's last character. */
  #skipComment(): void {
    if (!this.rules.jsonc) {
      throw new Flaw('JSON has no comments. Remove it.', this.#line)
    }
    const block = this.text[this.#at + 1] === '*'
    const end = this.text.indexOf(block ? '*/' : '\n', this.#at + 2)
    if (block && end < 0) throw new Flaw('A comment has no closing "*/". Add one.', this.#line)
    if (block) this.#line += lineEnds(this.text.slice(this.#at, end))
    this.#at = block ? end + 1 : (end < 0 ? this.text.length : end) - 1
  }

  #expected(wanted: string): Flaw {
    const code = this.text.codePointAt(this.#at)
    if (code === undefined) {
      const line = this.#line - lineEnds(this.text.slice(this.text.trimEnd().length))
      return new Flaw(`The JSON ends where it needs ${wanted}. It may be cut short.`, line)
    }
    const column = this.#at - this.text.slice(0, this.#at).lastIndexOf('\n')
    // A curly quote or a no-break space looks right, so it is named.
    const lookalike = /[\p{Z}\p{C}\p{Pi}\p{Pf}]/u.test(String.fromCodePoint(code))
    const found = lookalike ? `, not U+${code.toString(16).toUpperCase().padStart(4, '0')}` : ''
    return new Flaw(`At column ${column}, JSON needs ${wanted}${found}.`, this.#line)
  }
}
