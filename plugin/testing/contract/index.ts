import assert from 'node:assert/strict'
import type { Awaitable } from '../../base/awaitable'
import { invalidArgument } from '../../base/errors'
import { BOOLEAN, checkOptions, FUNCTION } from '../../base/option-rules'
import { isRecord } from '../../base/values'
import { connect } from '../../setup/connect'
import type { Registry } from '../../client/registry'
import { isStore, type Options } from '../../setup/options'
import { ATOMIC } from './atomic'
import { BASICS } from './basics'
import type { Case } from './case'
import { EXPIRY } from './expiry'
import { HISTORY } from './history'
import { KEYS_AND_VALUES } from './keys-and-values'
import { NAMESPACES } from './namespaces'
import { PROPERTIES } from './properties'
import { QUERIES } from './queries'
import { TIMES } from './times'
import { WATCHING } from './watching'

/** The store that the contract suite runs on. */
export interface ContractTarget {
  /** The options of one client. The tree must be empty, and each test leaves it so. */
  options: () => Awaitable<Options>
  /** False where each client has a tree of its own. Tests that need two clients are then left out. */
  shared?: boolean
}

/** One test, for any test runner. */
export interface ContractTest {
  /** What it shows. */
  name: string
  /** Rejects where the store breaks the contract. Allow it a minute. */
  run: () => Promise<void>
}

const CASES = [
  BASICS,
  KEYS_AND_VALUES,
  QUERIES,
  EXPIRY,
  TIMES,
  ATOMIC,
  NAMESPACES,
  WATCHING,
  PROPERTIES,
  HISTORY,
]
/** The suite checks answers and not speed, so a busy machine must not fail it. */
const TIMEOUT = '20s'
const RULES = { options: FUNCTION, shared: BOOLEAN }
const AS_IN = 'as in { options: () => ({ store: new MyStore() }) }.'

/** The tests that every store passes. */
export function contractTests(target: ContractTarget): ContractTest[] {
  const { options } = checkOptions<ContractTarget>(target, RULES, 'contractTests')
  if (!options) throw invalidArgument(`contractTests needs "options", ${AS_IN}`)
  return CASES.flat()
    .filter(({ twoClients }) => !twoClients || target.shared !== false)
    .map((each) => ({ name: each.name, run: () => runCase(each, target) }))
}

/** A slip here would test memory, which passes and proves nothing of the store that was meant. */
async function optionsOf(target: ContractTarget): Promise<Options> {
  const given: unknown = await target.options()
  if (isRecord(given) && !isStore(given) && (given.store || !('store' in given))) return given
  throw invalidArgument(`The options must name a store, ${AS_IN}`)
}

async function runCase({ run }: Case, target: ContractTarget): Promise<void> {
  const clients: Registry[] = []
  async function open(options?: Options): Promise<Registry> {
    const client = await connect({ timeout: TIMEOUT, ...(await optionsOf(target)), ...options })
    clients.push(client)
    return client
  }

  let wasEmpty = false
  try {
    const registry = await open()
    wasEmpty = (await registry.count()) === 0
    assert.ok(wasEmpty, 'The contract suite clears its tree, so it runs only on an empty one.')
    const other = target.shared === false ? registry : await open()
    await run({ registry, other, open })
  } finally {
    await Promise.all(clients.slice(1).map((client) => client.close()))
    try {
      if (wasEmpty) await clients[0].clear({ all: true })
    } finally {
      await clients[0]?.close()
    }
  }
}
