import assert from 'node:assert/strict'
import type { Registry } from '../../client/registry'
import { refused } from '../contract/case'
import { loadFastCheck } from '../../runtime/peers'
import { type Call, checkStep, SEED } from './check'
import { Model } from './model'
import { Past } from './past'
import { HISTORY_STEPS, type Step } from './steps'

const fc = loadFastCheck()

const RUNS = 10

/** Runs seeded random writes and rollbacks on a client that keeps `keep` changes of `a**` and `b`. */
export async function checkHistoryAgainstModel(registry: Registry, keep: number): Promise<void> {
  const call: Call = (name, args) => registry.call(name, args as never)

  async function checkHistory(past: Past, key: string): Promise<void> {
    assert.deepEqual(
      (await registry.history(key)).map(({ type, value, meta, unrecorded }) => [
        type,
        value,
        meta,
        unrecorded,
      ]),
      past
        .of(key)
        .map(({ stored }) => [stored ? 'set' : 'remove', stored?.value, stored?.meta, undefined]),
    )
  }

  async function checkRollback(past: Past, { args, landmark }: Step): Promise<void> {
    const { key, recurse } = args
    const holder = recurse ? [key, landmark?.below].filter(Boolean).join('/') : key
    const state = landmark && past.of(holder).at(landmark.back)
    const to = state && (await registry.history(holder))[landmark.back].id
    const expected = past.rollback(key, recurse, state?.change)
    const rollingBack = registry.rollback(key || '/', { recurse, ...(to && { to }) })
    if (!expected) return refused(rollingBack, 'invalid_argument')
    const { restored, removed, left } = await rollingBack
    assert.deepEqual({ restored, removed, left }, expected)
  }

  const property = fc.asyncProperty(HISTORY_STEPS, async (steps) => {
    await registry.clear({ all: true })
    await registry.purge('/', { recurse: true })
    const model = new Model()
    const past = new Past(model.tree, keep)
    for (const step of steps) {
      if (step.name === 'history') await checkHistory(past, step.args.key)
      else if (step.name === 'rollback') await checkRollback(past, step)
      else await checkStep(call, model, step)
      past.observe()
    }
    await checkStep(call, model, { name: 'entries', args: { key: '' } })
    await Promise.all([...model.tree.keys()].map((key) => checkHistory(past, key)))
  })
  await fc.assert(property, {
    seed: SEED,
    numRuns: RUNS,
    interruptAfterTimeLimit: 50_000,
    markInterruptAsFailure: true,
  })
}
