/* The rollback of a branch that lies in several stores. */
import { compareKeys } from '../../base/keys'
import { writtenInAll } from '../many'
import { isLater } from './move'
import { nothingOnRecord } from './rollback'
import type { Rollback, RollbackAnswer, RollbackResult } from './types'

type Ask = (wish: Rollback) => Promise<RollbackAnswer>

/** Asks each store what it would do, to find the change that is meant. */
export async function rollbackAcross(wish: Rollback, stores: Ask[]): Promise<RollbackAnswer> {
  let why: string | undefined
  const probe = async (ask: Ask, asked: Rollback): Promise<RollbackResult | undefined> => {
    const plan = await ask({ ...asked, dryRun: true, values: undefined, $optional: true })
    why ??= plan.nothing
    return plan.nothing === undefined ? plan : undefined
  }
  const plans = await Promise.all(stores.map((ask) => probe(ask, wish)))
  const known = plans.filter((plan) => plan !== undefined)
  if (known.length === 0) return nothingOnRecord(wish, why as string)
  const order = ({ at = 0, change = '' }: RollbackResult): { at: number; id: string } => ({
    at,
    id: change,
  })
  const { at, change } = known.reduce((a, b) => (isLater(order(b), order(a)) ? b : a))

  const parts: [Ask, Rollback][] = []
  for (const [i, ask] of stores.entries()) {
    const plan = plans[i]
    if (wish.to === undefined) {
      if (plan && plan.change === change) parts.push([ask, { ...wish, change }])
    } else if (plan) parts.push([ask, wish])
    else if (at !== undefined && (await probe(ask, { ...wish, to: at })))
      parts.push([ask, { ...wish, to: at }])
  }
  return {
    ...(change !== undefined && { change }),
    ...(at !== undefined && { at }),
    ...(await runAll(parts)),
  }
}

async function runAll(parts: [Ask, Rollback][]): Promise<RollbackResult> {
  const { dryRun } = parts[0][1]
  const asked = parts.map(([ask, wish]) => ask(wish))
  const results = await (dryRun ? Promise.all(asked) : writtenInAll(asked))
  const inOrder = <T extends { key: string }>(items: T[]): T[] =>
    items.sort((a, b) => compareKeys(a.key, b.key))
  return {
    restored: results.reduce((sum, { restored }) => sum + restored, 0),
    removed: results.reduce((sum, { removed }) => sum + removed, 0),
    left: inOrder(results.flatMap(({ left }) => left)),
    ...(dryRun && { entries: inOrder(results.flatMap(({ entries = [] }) => entries)) }),
  }
}
