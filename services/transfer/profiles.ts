/* Spring's documents that hold only for some profiles. */
import { Flaw } from './flaw'
import { type Node, toValue } from './nodes'

export interface Condition {
  /** Expressions, of which one must hold. */
  profiles: string[]
  /** A cloud platform, which no flag stands for. */
  platform?: string
  /** The document without the names that state the condition. */
  rest: Node
}

const ON_PROFILE = /^spring\.(config\.activate\.on[-_]?profile|profiles)(\[\d+\])?$/i
const ON_PLATFORM = /^spring\.config\.activate\.on[-_]?cloud[-_]?platform$/i
const ON_THE_WAY = /^spring(\.config(\.activate)?)?$/i
const TOKEN = /[()&|!]|[^\s()&|!]+/g
const LONGEST_EXPRESSION = 1000

/** None for a plain document. */
export function conditionOf(document: Node): Condition | undefined {
  const profiles: string[] = []
  let platform: string | undefined

  // Spring takes `a.b: 1` and `a: { b: 1 }` for the same.
  function without({ line, content }: Node, prefix: string): Node {
    if (!(content instanceof Map)) return { line, content }
    let members = content
    const change = (): typeof content =>
      members === content ? (members = new Map(content)) : members
    for (const [name, node] of content) {
      const path = prefix + name
      if (ON_THE_WAY.test(path)) {
        const rest = without(node, `${path}.`)
        if (rest.content === node.content) continue
        if (rest.content instanceof Map && rest.content.size === 0) change().delete(name)
        else change().set(name, rest)
      } else if (node.content !== null && !(node.content instanceof Map)) {
        if (ON_PLATFORM.test(path)) platform = String(toValue(node))
        else if (ON_PROFILE.test(path)) profiles.push(...expressionsIn(node))
        else continue
        change().delete(name)
      }
    }
    return { line, content: members }
  }

  const rest = without(document, '')
  return profiles.length > 0 || platform !== undefined ? { profiles, platform, rest } : undefined
}

function expressionsIn(node: Node): string[] {
  const text = [toValue(node)].flat().map(String).join()
  if (text.length > LONGEST_EXPRESSION) throw unclear(node.line)
  return text
    .split(',')
    .map((each) => each.trim())
    .filter(Boolean)
}

export function namesIn({ profiles }: Condition): string[] {
  return profiles
    .flatMap((expression) => expression.match(TOKEN) ?? [])
    .filter((token) => !'()&|!'.includes(token))
}

export function holds({ profiles, platform, rest }: Condition, active: string[]): boolean {
  return (
    platform === undefined && profiles.some((expression) => evaluate(expression, active, rest.line))
  )
}

/** Such as `eu & !test`. As in Spring, `&` and `|` mix only with brackets. */
function evaluate(expression: string, active: string[], line: number): boolean {
  const tokens: string[] = expression.match(TOKEN) ?? []

  function term(): boolean {
    const token = tokens.shift()
    if (token === '!') return !term()
    if (token === undefined || '&|)'.includes(token)) throw unclear(line)
    if (token !== '(') return active.includes(token)
    const inner = terms()
    if (tokens.shift() !== ')') throw unclear(line)
    return inner
  }

  function terms(): boolean {
    const all = [term()]
    const [operator] = tokens
    while ((operator === '&' || operator === '|') && tokens[0] === operator)
      all.push((tokens.shift(), term()))
    return operator === '&' ? all.every(Boolean) : all.some(Boolean)
  }

  const result = terms()
  if (tokens.length > 0) throw unclear(line)
  return result
}

function unclear(line: number): Flaw {
  return new Flaw(
    'The profiles of this document are no expression that Spring reads. Pass --document.',
    line,
  )
}
