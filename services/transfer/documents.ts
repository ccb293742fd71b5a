/* Makes one tree of a file that has several documents. */
import { isDeepStrictEqual } from 'node:util'
import { prefixOf, quote } from '../../plugin/internal'
import { counted, Flaw, listed } from './flaw'
import type { Item, Note } from './item'
import { flatten, type Members, type Node, toValue } from './nodes'
import { laidOver } from './overlay'
import { type Condition, conditionOf, holds, namesIn } from './profiles'

export interface DocumentRules {
  /** Counts from 1, and leaves out empty ones. */
  document?: number
  profile?: string[]
  /** The key that the input goes below. */
  key?: string
}

export function itemsOf(documents: Node[], rules: DocumentRules, note: Note): () => Iterable<Item> {
  const { document, profile } = rules
  const flat = (root: Node | undefined): Iterable<Item> =>
    root ? flatten(root, rules.key !== undefined, note) : []
  if (document !== undefined) {
    if (document >= 1 && document <= documents.length) return () => flat(documents[document - 1])
    throw new Flaw(
      `It has ${counted(documents.length, 'document')} with content, so there is no --document ${document}.`,
    )
  }
  // A file with one document is that profile's own, such as application-dev.yml.
  if (documents.length <= 1 && !profile) return () => flat(documents.at(0))

  const conditions = documents.map(conditionOf)
  const chosen = choose(
    conditions.filter((each) => each !== undefined),
    profile,
    note,
  )
  const merger = new Merger(documents)
  const plain = documents.filter((_, i) => !conditions[i])
  let root = plain.reduce<Node | undefined>(
    (base, next) => merger.merge(base, next, false),
    undefined,
  )
  if (chosen.length === 0) return () => flat(root)
  const plainKeys = new Set(Array.from(flat(root), ({ key }) => key))
  for (const { rest } of chosen) root = merger.merge(root, rest, true)

  const ranks = new Map(chosen.map(({ rest }, rank) => [merger.numberAt(rest.line), rank]))
  return laidOver(
    () => flat(root),
    ({ line }) => ranks.get(merger.numberAt(line)),
    plainKeys,
  )
}

function choose(conditions: Condition[], active: string[] | undefined, note: Note): Condition[] {
  const known = [...new Set(conditions.flatMap(namesIn))]
  const unknown = active?.find((name) => !known.includes(name))
  if (unknown !== undefined) {
    const has =
      known.length > 0 ? `It has ${listed(known.map(quote))}.` : 'It has no profile documents.'
    throw new Flaw(`No document is for the profile ${quote(unknown)}. ${has}`)
  }
  const chosen = new Set(active ? conditions.filter((each) => holds(each, active)) : [])
  const left = conditions.filter((each) => !chosen.has(each))
  const profiles = [...new Set(left.flatMap(({ profiles }) => profiles))]
  const platforms = [...new Set(left.flatMap(({ platform }) => platform ?? []))]
  if (profiles.length > 0)
    note(
      `Left out the documents for the profile${profiles.length > 1 ? 's' : ''} ${listed(profiles.map(quote))}. --profile NAME lays one on top.`,
    )
  if (platforms.length > 0)
    note(
      `Left out the documents for the cloud platform ${listed(platforms.map(quote))}. --document N imports one alone.`,
    )
  return [...chosen].filter(({ rest }) => (rest.content as Members).size > 0)
}

class Merger {
  /** Aliases share maps, so only the copies made here may be changed. */
  readonly #own = new WeakSet<Members>()

  constructor(private readonly documents: Node[]) {}

  /** The number of the document that a line is in. */
  numberAt(line: number): number {
    let [low, high] = [0, this.documents.length]
    while (high - low > 1) {
      const middle = (low + high) >> 1
      if (this.documents[middle].line <= line) low = middle
      else high = middle
    }
    return low + 1
  }

  merge(base: Node | undefined, next: Node, nextWins: boolean, key = ''): Node {
    if (!base) return next
    if (base.content instanceof Map && next.content instanceof Map) {
      const members = this.#own.has(base.content) ? base.content : new Map(base.content)
      this.#own.add(members)
      for (const [name, node] of next.content)
        members.set(name, this.merge(members.get(name), node, nextWins, prefixOf(key) + name))
      return { line: base.line, content: members }
    }
    // A name with nothing under it, as when its lines are commented out, takes nothing away.
    if (nextWins) return next.content === null && base.content instanceof Map ? base : next
    if (isDeepStrictEqual(toValue(base), toValue(next))) return base
    const [first, second] = [base, next].map(({ line }) => this.numberAt(line))
    throw new Flaw(
      `${key === '' ? 'This document' : quote(key)} has another value on line ${base.line}. ` +
        `Make them agree, or import one document alone with --document ${first} or --document ${second}.`,
      next.line,
    )
  }
}
