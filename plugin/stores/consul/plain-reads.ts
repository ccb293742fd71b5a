import { codeOf } from '../../base/errors'
import type { Agents } from './agents'
import { type Pair, pathOf } from './format'
import { listNames } from './listing'

/** Each takes a connection. */
const AT_ONCE = 4

/** Undefined where the key is missing. Throws `unsupported` where a URL cannot name it. */
export async function getPair(
  agents: Agents,
  name: string,
  deadline: number,
): Promise<Pair | undefined> {
  const request = { method: 'GET', path: pathOf(name), query: agents.readMode, deadline } as const
  const { status, body } = await agents.send(request)
  return status === 404 ? undefined : (JSON.parse(body) as Pair[])[0]
}

/**
 * Reads names at one instant, with no transaction. What is unchanged at a second read was all there
 * between the two. Otherwise one listing brings all that shares their start.
 */
export async function getAtOneInstant(
  agents: Agents,
  names: string[],
  deadline: number,
): Promise<Map<string, Pair | undefined>> {
  const found = new Map<string, Pair | undefined>()
  const distinct = [...new Set(names)]
  await fewAtOnce(distinct, async (name) => found.set(name, await getAny(agents, name, deadline)))
  if (distinct.length === 1) return found
  let isSteady = true
  const compare = async (name: string): Promise<void> => {
    const again = isSteady ? await getAny(agents, name, deadline) : undefined
    if (again?.ModifyIndex !== found.get(name)?.ModifyIndex) isSteady = false
  }
  // The missing ones first: they have no version to show that they came and went.
  for (const isThere of [false, true]) {
    const some = distinct.filter((name) => (found.get(name) !== undefined) === isThere)
    await fewAtOnce(some, compare)
  }
  return isSteady ? found : pairsFrom(agents, commonStart(distinct), deadline)
}

export async function fewAtOnce<T>(
  items: readonly T[],
  run: (item: T) => Promise<unknown>,
): Promise<void> {
  const left = items.values()
  const work = async (): Promise<void> => {
    for (const item of left) await run(item)
  }
  await Promise.all(Array.from({ length: Math.min(AT_ONCE, items.length) }, work))
}

async function getAny(agents: Agents, name: string, deadline: number): Promise<Pair | undefined> {
  try {
    if (agents.urls.mayTake(name)) return await getPair(agents, name, deadline)
  } catch (error) {
    if (codeOf(error) !== 'unsupported') throw error
  }
  return (await pairsFrom(agents, name, deadline)).get(name)
}

async function pairsFrom(
  agents: Agents,
  start: string,
  deadline: number,
): Promise<Map<string, Pair>> {
  const query = { recurse: '', ...agents.readMode }
  const { items } = await listNames<Pair>(agents, start, {
    query,
    deadline,
    needsNoIndex: true,
    hidden: () => true,
  })
  return new Map(items.map((pair) => [pair.Key, pair]))
}

function commonStart([first, ...others]: string[]): string {
  let start = ''
  for (const char of first) {
    if (!others.every((name) => name.startsWith(start + char))) break
    start += char
  }
  return start.replace(/\.+$/, '')
}
