import assert from 'node:assert/strict'
import { sleep } from '../../base/time'
import type { CommandName } from '../../commands/types'
import type { Registry } from '../../client/registry'
import type { Entry, EntryPage, Info, KeyPage } from '../../engine/replies'
import { eventually, refused } from '../contract/case'
import { loadFastCheck } from '../../runtime/peers'
import { Model, type Stored } from './model'
import { type Step, STEPS } from './steps'

const fc = loadFastCheck()

export type Call = (name: CommandName, args: object) => Promise<unknown>

export const SEED = 20_261_221
const RUNS = 25

/** Runs seeded random commands through `call`, and compares every answer with the model's. */
export async function checkAgainstModel(call: Call, observer: Registry): Promise<void> {
  const watched = new Map<string, unknown>()
  const watch = await observer.watch('', ({ type, key, value }) =>
    type === 'set' ? watched.set(key, value) : watched.delete(key),
  )
  const property = fc.asyncProperty(STEPS, async (steps) => {
    await call('clear', { all: true })
    const model = new Model()
    for (const step of steps) {
      await checkStep(call, model, step)
      if (/"ttl":1\b/.test(JSON.stringify(step))) await sleep(3)
    }
    await checkStep(call, model, { name: 'entries', args: { key: '' } })
    const values = new Map([...model.tree].map(([key, { value }]) => [key, value]))
    await eventually(() => assert.deepEqual(watched, values))
  })
  await fc.assert(property, {
    seed: SEED,
    numRuns: RUNS,
    interruptAfterTimeLimit: 50_000,
    markInterruptAsFailure: true,
  })
  watch.stop()
}

export async function checkStep(call: Call, model: Model, step: Step): Promise<void> {
  const { name, args } = step
  const stored = model.tree.get(args.key)
  const answers = async (expected: unknown, sent: object = args): Promise<void> =>
    assert.deepEqual(await call(name, sent), expected)

  switch (name) {
    case 'set':
    case 'remove':
      model[name](args)
      return answers(undefined)
    case 'setMany':
      args.entries?.forEach((entry) => model.set(entry))
      return answers(undefined)
    case 'removeMany':
      args.keys?.forEach((key) => model.remove({ key }))
      return answers(undefined)
    case 'take':
      model.remove(args)
      return answers({ value: stored?.value })
    case 'get':
      return answers({ value: stored?.value })
    case 'has':
      return answers({ found: stored !== undefined })
    case 'getMany': {
      const entry = (key: string): object =>
        model.tree.has(key) ? { key, value: model.tree.get(key)?.value } : { key }
      return answers({ entries: args.keys?.map(entry) })
    }
    case 'count':
      return answers({ count: model.keys(args).length })
    case 'expire':
      if (stored) model.set({ ...stored, ...args })
      return answers({ found: stored !== undefined })
    case 'incr': {
      const before = stored ? stored.value : 0
      const value = typeof before === 'number' ? before + Number(args.by) : Infinity
      if (Math.abs(value) > Number.MAX_SAFE_INTEGER)
        return refused(call(name, args), 'invalid_value')
      model.set({ ...args, value, meta: stored?.meta, keepTtl: true })
      return answers({ value })
    }
    case 'info': {
      const info = (await call(name, args)) as Info
      return assert.deepEqual(info.found ? toStored(info) : undefined, stored)
    }
    case 'list':
    case 'entries':
      return checkPages(call, model, step)
    default:
      return checkConditional(call, model, step)
  }
}

async function checkPages(call: Call, model: Model, { name, args, limit }: Step): Promise<void> {
  const found: unknown[] = []
  let cursor: string | undefined
  do {
    const page = (await call(name, { ...args, limit, cursor })) as Partial<KeyPage & EntryPage>
    const items = page.keys ?? page.entries?.map((entry) => [entry.key, toStored(entry)]) ?? []
    assert.ok(
      page.cursor === undefined ? items.length <= (limit ?? Infinity) : items.length === limit,
    )
    assert.ok(cursor === undefined || items.length > 0)
    found.push(...items)
    cursor = page.cursor
  } while (cursor !== undefined)
  assert.deepEqual(
    found,
    name === 'list' ? model.list(args) : model.keys(args).map((key) => [key, model.tree.get(key)]),
  )
}

async function checkConditional(
  call: Call,
  model: Model,
  { name, args, current }: Step,
): Promise<void> {
  const { key, ops } = args
  const before = (await call('info', { key })) as Info
  const version = current ? before.version : before.version + 1
  const sent = ops ? { checks: [{ key, version }], ops } : { ...args, version }
  const reply = (await call(name, sent)) as { ok: boolean; version?: number }
  assert.equal(reply.ok, current)
  if (!current) return
  if (!ops) assert.ok(Number(reply.version) >= Math.max(1, before.version))
  for (const op of ops ?? [{ cmd: 'set', ...args }]) model[op.cmd](op)
}

function toStored({ value, meta, expiresAt }: Info | Entry): Stored {
  return { value, meta, mortal: expiresAt !== undefined }
}
