/* To Spring, `a.b: 1` is `a: { b: 1 }`, and `a[0]` is part of the list `a`. A profile replaces either form. */
import { isDeepStrictEqual } from 'node:util'
import type { Item } from './item'
import { duplicate } from './nodes'

const spellingOf = ({ key }: Item): string => key.replaceAll('.', '/')
const listOf = (item: Item): string => spellingOf(item).replace(/\[\d+\].*/s, '')

/**
 * `rankOf` gives the place of an item's profile among those chosen, and none for a plain document's.
 * `plainKeys` are those of the plain documents, which keep their spelling so that all profiles give the same keys.
 */
export function laidOver(
  items: () => Iterable<Item>,
  rankOf: (item: Item) => number | undefined,
  plainKeys: ReadonlySet<string>,
): () => Iterable<Item> {
  const winners = new Map<string, Item>()
  const topRanks = new Map<string, number>()
  for (const item of items()) {
    const [rank, rival] = [rankOf(item), winners.get(spellingOf(item))]
    if (rank === undefined) continue
    if (rival && rank === rankOf(rival) && !isDeepStrictEqual(rival.value, item.value))
      throw duplicate(item.key, rival.line, item.line)
    if (!rival || rank > Number(rankOf(rival))) winners.set(spellingOf(item), item)
    topRanks.set(listOf(item), Math.max(rank, topRanks.get(listOf(item)) ?? 0))
  }
  const withPlainKey = new Set<Item | undefined>()
  for (const item of items())
    if (plainKeys.has(item.key)) withPlainKey.add(winners.get(spellingOf(item)))
  return function* () {
    const given = new Set(withPlainKey)
    for (const item of items()) {
      const winner = winners.get(spellingOf(item))
      const isOutranked = (rankOf(winner ?? item) ?? -1) < (topRanks.get(listOf(item)) ?? -1)
      if (isOutranked || (winner && given.has(winner) && !plainKeys.has(item.key))) continue
      if (winner) given.add(winner)
      yield { ...(winner ?? item), key: item.key }
    }
  }
}
