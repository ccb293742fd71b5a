import { prefixOf, quote } from '../../plugin/internal'
import { Flaw } from './flaw'
import type { Item, Note } from './item'

export type Scalar = string | number | boolean | null
export type Members = Map<string, Node>

/** A part of a document. The line of an object's member is that of its name. */
export interface Node {
  line: number
  content: Scalar | Node[] | Members
}

/** Above the deepest value that `limits` can allow, and well below what overflows the stack. */
const DEEPEST = 1100

export function checkDepth(depth: number, line: number): void {
  if (depth > DEEPEST) throw new Flaw(`It is nested over ${DEEPEST} levels deep. Flatten it.`, line)
}

export function addMember(members: Members, name: string, node: Node): void {
  const earlier = members.get(name)
  if (earlier) throw duplicate(name, earlier.line, node.line)
  members.set(name, node)
}

/** For formats whose values are all text. A line that only repeats another does no harm. */
export function addText(members: Members, name: string, content: string, line: number): void {
  if (members.get(name)?.content !== content) addMember(members, name, { line, content })
}

export function checkName(name: string, line: number, note?: Note): void {
  if (/^\/*$/.test(name))
    throw new Flaw(`The name ${quote(name)} cannot be part of a key. Rename it.`, line)
  if (name.includes('//')) note?.('A key has no empty segments: "//" in a name becomes "/".')
}

/** Such as the "" of a pyproject.toml and the "." of a package.json, which nobody can rename. */
export function isNoKeyPart(name: string): boolean {
  return /^\/*$|(^|\/)\.\.?(\/|$)/.test(name)
}

export function keptWhole(key: string): string {
  return `${quote(key)} is stored as one value, because a name in it cannot be part of a key.`
}

export function duplicate(name: string, firstLine: number, line: number): Flaw {
  return new Flaw(`${quote(name)} is also given on line ${firstLine}. Keep one of the two.`, line)
}

export function toValue({ content }: Node): unknown {
  if (Array.isArray(content)) return content.map(toValue)
  if (typeof content !== 'object' || content === null) return content
  // fromEntries defines each property, so "__proto__" is a name like any other.
  return Object.fromEntries(Array.from(content, ([name, node]) => [name, toValue(node)]))
}

/** Objects become branches. A list, a scalar or an empty object is one key's value. */
export function* flatten(root: Node, hasKey: boolean, note: Note): Generator<Item, void> {
  if (root.content instanceof Map) return yield* flattenMembers(root.content, '', note)
  if (!hasKey) {
    throw new Flaw('It holds one value, not an object of keys. Name its key with --key.', root.line)
  }
  yield { key: '', line: root.line, value: toValue(root) }
}

function* flattenMembers(members: Members, branch: string, note: Note): Generator<Item, void> {
  for (const [name, node] of members) {
    const { content, line } = node
    checkName(name, line, note)
    const key = prefixOf(branch) + name
    const isBranch = content instanceof Map && content.size > 0
    const isWhole = isBranch && [...content.keys()].some(isNoKeyPart)
    if (isWhole) note(keptWhole(key))
    if (isBranch && !isWhole) yield* flattenMembers(content, key, note)
    else yield { key, line, value: toValue(node) }
  }
}
