/* A JSON document's keys, as `flatten` would give them, with no more in memory than one value. */
import { prefixOf } from '../../../plugin/internal'
import type { Item, Note } from '../item'
import { NamesSeen } from '../names-seen'
import {
  checkDepth,
  checkName,
  duplicate,
  flatten,
  isNoKeyPart,
  keptWhole,
  toValue,
} from '../nodes'
import { JsonParser, type JsonRules } from './json'

/** A text without this has no name that `isNoKeyPart`, and needs no first pass. */
const MAY_HAVE_NO_KEY_PART = /"\/*"\s*:|["/]\.\.?["/]/

export function* jsonItems(
  text: string,
  rules: JsonRules,
  hasKey: boolean,
  note: Note,
): Generator<Item> {
  const parser = new JsonParser(text, rules)
  if (parser.peek() !== '{') return yield* flatten(parser.document(), hasKey, note)
  const wholes = new Set<number>()
  if (MAY_HAVE_NO_KEY_PART.test(text)) {
    const survey = walk(new JsonParser(text, rules), wholes)
    while (!survey.next().done);
  }
  yield* walk(parser, wholes, note)
}

/** `wholes` has the offsets of the objects that are one value. With no `note`, this only finds them. */
function* walk(parser: JsonParser, wholes: Set<number>, note?: Note): Generator<Item> {
  // Not by recursion: each key would pass through a generator for each level above it.
  const open: { prefix: string; offset: number; names: NamesSeen }[] = []
  const enter = (key: string): boolean => {
    const { offset } = parser
    return (
      parser.open('}') && open.push({ prefix: prefixOf(key), offset, names: new NamesSeen() }) > 0
    )
  }
  parser.peek()
  enter('')
  while (open.length > 0) {
    const { prefix, offset, names } = open[open.length - 1]
    const { name, line } = parser.name()
    const key = prefix + name
    const earlier = names.add(name, line)
    if (earlier !== undefined) throw duplicate(name, earlier, line)
    if (note) checkName(name, line, note)
    else if (isNoKeyPart(name)) wholes.add(offset)
    checkDepth(open.length, line)
    const isObject = parser.peek() === '{'
    const isWhole = isObject && wholes.has(parser.offset)
    if (isWhole) note?.(keptWhole(key))
    if (!isObject || isWhole) yield { key, line, value: toValue(parser.value(open.length)) }
    else if (enter(key)) continue
    else yield { key, line, value: {} }
    while (open.length > 0 && !parser.next('}')) open.pop()
  }
  parser.end()
}
