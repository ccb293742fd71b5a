import * as YAML from 'yaml'
import { FALSE_SPACE, falseSpace, Flaw } from '../flaw'
import { addMember, checkDepth, type Members, type Node } from '../nodes'
import { type NumberChoice, readNumber } from '../numbers'
import { MIB } from '../text'
import { composeAll } from './yaml-memory'

/** What aliases may add, so that a few lines cannot unfold into gigabytes. */
const MOST_ALIASED = { nodes: 1_000_000, characters: 64 * MIB }
const KNOWN_TAG = /^tag:yaml\.org,2002:(?:str|int|float|bool|null|map|seq|timestamp|merge)$/

const REMEDIES: Partial<Record<YAML.ErrorCode, string>> = {
  TAB_AS_INDENT: 'Indent with spaces.',
  BLOCK_AS_IMPLICIT_KEY: 'Check the indentation, and put text that holds ": " in quotes.',
  BAD_DQ_ESCAPE: 'Use single quotes, or write a backslash as \\\\.',
  BAD_SCALAR_START: 'Put the text in quotes.',
}

/** Each document of a YAML text that is not empty. With `only`, the numbers of the others stop nothing. */
export function parseYaml(text: string, numbers: NumberChoice, only?: number): Node[] {
  const lineCounter = new YAML.LineCounter()
  const lastOffset = Math.max(0, text.trimEnd().length - 1)
  const lineAt = (offset: number): number => lineCounter.linePos(Math.min(offset, lastOffset)).line
  let composed: ReturnType<typeof composeAll>
  try {
    composed = composeAll(text, lineCounter)
    refuseFalseSpaces(composed.documents, text, lineAt)
  } catch (error) {
    if (!(error instanceof RangeError)) throw error
    throw new Flaw('It is nested too deeply. Flatten it.', lineCounter.lineStarts.length)
  }
  const { documents, problem } = composed
  if (problem) throw new Flaw(explain(problem), lineAt(problem.pos[0]))
  const converter = new Converter(lineAt)
  return documents
    .filter(({ contents }) => !isBlank(contents))
    .map(({ contents }, i) =>
      converter.document(contents, (only ?? i + 1) === i + 1 ? numbers : 'text'),
    )
}

/** Text from a web page has spaces that YAML takes as letters, which moves keys without a word. */
function refuseFalseSpaces(
  documents: YAML.Document.Parsed[],
  text: string,
  lineAt: (offset: number) => number,
): void {
  if (!FALSE_SPACE.test(text)) return
  const asSyntax = new RegExp(`${FALSE_SPACE.source}(?<=(?:^-?|:|\\n *).)`)
  for (const document of documents) {
    YAML.visit(document, {
      Scalar(role, { type, range }) {
        if (type !== 'PLAIN' || !range) return
        const written = text.slice(range[0], range[1])
        const at = written.search(asSyntax)
        if (at < 0) return
        // In a value that follows its name or dash on one line, any space is just text.
        const before = text.slice(text.lastIndexOf('\n', range[0]) + 1, range[0])
        if (role !== 'key' && before.trim() !== '' && !written.includes('\n')) return
        throw falseSpace(lineAt(range[0] + at))
      },
    })
  }
}

function isBlank(node: YAML.ParsedNode | null): boolean {
  return node === null || (YAML.isScalar(node) && node.value === null && node.source === '')
}

function explain({ code, message }: YAML.YAMLError): string {
  if (code === 'TAG_RESOLVE_FAILED') return UNKNOWN_TAG
  if (code === 'RESOURCE_EXHAUSTION') return 'It is nested too deeply. Flatten it.'
  // What follows a colon is a piece of the source.
  const cause = message.replace(/(?<=\w): .*|(?<=escape sequence|Unknown directive).*/s, '')
  return `It is not valid YAML. ${cause}. ${REMEDIES[code] ?? 'Check this line and the one before.'}`
}

const UNKNOWN_TAG =
  'A value has a "!" tag that does not give JSON. Remove the tag, or put the text in quotes.'

/** A password that begins with "!" or "&" reads as a tag or an anchor, and would be lost. */
function checkMarks(node: YAML.ParsedNode, line: number): void {
  if (node.tag && !KNOWN_TAG.test(node.tag)) throw new Flaw(UNKNOWN_TAG, line)
  if (node.anchor && isBlank(node)) {
    throw new Flaw('An "&" anchor has no value. If it is text, put it in quotes.', line)
  }
}

interface Anchored {
  node: Node
  nodes: number
  characters: number
  /** Levels below the node, which an alias adds to its own. */
  height: number
}

class Converter {
  /** An anchor that is still being read has no entry, so an alias cannot make a cycle. */
  readonly #anchors = new Map<string, Anchored>()
  readonly #seen = { nodes: 0, characters: 0 }
  readonly #aliased = { nodes: 0, characters: 0 }
  #deepest = 0
  #numbers: NumberChoice

  constructor(private readonly lineAt: (offset: number) => number) {}

  /** An anchor holds for one document. What aliases may add is for them all. */
  document(contents: YAML.ParsedNode | null, numbers: NumberChoice): Node {
    this.#numbers = numbers
    this.#anchors.clear()
    return this.node(contents, 1, 0)
  }

  node(source: YAML.ParsedNode | null, parentLine: number, depth: number): Node {
    if (source === null) return { line: parentLine, content: null }
    const line = this.lineAt(source.range[0])
    checkDepth(depth, line)
    if (YAML.isAlias(source)) return this.#alias(source.source, line, depth)
    checkMarks(source, line)

    const { nodes, characters } = this.#seen
    const deepestBefore = this.#deepest
    this.#deepest = depth
    this.#seen.nodes++
    if (source.anchor) this.#anchors.delete(source.anchor)
    const node = { line, content: this.#content(source, line, depth + 1) }
    if (source.anchor) {
      this.#anchors.set(source.anchor, {
        node,
        nodes: this.#seen.nodes - nodes,
        characters: this.#seen.characters - characters,
        height: this.#deepest - depth,
      })
    }
    this.#deepest = Math.max(this.#deepest, deepestBefore)
    return node
  }

  #content(
    source: Exclude<YAML.ParsedNode, YAML.Alias.Parsed>,
    line: number,
    depth: number,
  ): Node['content'] {
    if (YAML.isMap(source)) return this.#members(source, line, depth)
    if (YAML.isSeq(source)) return source.items.map((item) => this.node(item, line, depth))
    const { value, source: written, tag } = source
    this.#seen.characters += written.length
    if (typeof value === 'number')
      return readNumber(written, value, tag ? 'number' : this.#numbers, line)
    // A date stays as it is written.
    return value === null || typeof value === 'boolean' ? value : written
  }

  #members(map: YAML.YAMLMap.Parsed, mapLine: number, depth: number): Members {
    const members: Members = new Map()
    const merged: Node[] = []
    for (const { key, value } of map.items) {
      const line = key ? this.lineAt(key.range[0]) : mapLine
      const name = this.#name(key, line)
      const { content } = this.node(value, line, depth)
      if (name === '<<' && YAML.isScalar(key) && key.type === 'PLAIN') {
        for (const node of Array.isArray(content) ? content : [{ content }])
          merged.push({ line, content: node.content })
      } else addMember(members, name, { line, content })
    }
    for (const { content, line } of merged) {
      if (!(content instanceof Map)) throw new Flaw('"<<" must merge a mapping.', line)
      for (const [name, node] of content) if (!members.has(name)) members.set(name, node)
    }
    return members
  }

  /** As it is written, so that the names 007 and 1.10 stay what they are. */
  #name(key: YAML.ParsedNode | null, line: number): string {
    const aliased = YAML.isAlias(key) ? this.#alias(key.source, line, 0).content : undefined
    if (typeof aliased === 'string') return aliased
    if (!YAML.isScalar(key)) {
      throw new Flaw('A name must be text. Put a value such as {{name}} in quotes.', line)
    }
    checkMarks(key, line)
    const { source, anchor } = key
    this.#seen.characters += source.length
    if (anchor) {
      const node = { line, content: source }
      this.#anchors.set(anchor, { node, nodes: 1, characters: source.length, height: 0 })
    }
    return source
  }

  #alias(name: string, line: number, depth: number): Node {
    const anchored = this.#anchors.get(name)
    if (!anchored) {
      throw new Flaw(
        'A "*" alias names no anchor that ends before it. If it is text, put it in quotes.',
        line,
      )
    }
    this.#deepest = Math.max(this.#deepest, depth + anchored.height)
    checkDepth(this.#deepest, line)
    for (const measure of ['nodes', 'characters'] as const) {
      this.#seen[measure] += anchored[measure]
      this.#aliased[measure] += anchored[measure]
      if (this.#aliased[measure] > MOST_ALIASED[measure]) {
        throw new Flaw('Its aliases unfold into too much data. Use fewer.', line)
      }
    }
    return { line, content: anchored.node.content }
  }
}
