import { codeOf } from '../../base/errors'
import type { Agents, Request } from './agents'
import { Collector } from './collector'
import { isBesideKey, type Pair, pathOf } from './format'
import { OnlyGets } from './refusals'
import { operation, sendTxn } from './txn'

export interface Listing<T> {
  items: T[]
  /** Consul's index of the last change among them, or among more names than these. */
  index: number
  /** True where Consul refused the name in a URL. */
  isRoundabout?: boolean
}

export interface ListRequest extends Omit<Request, 'method' | 'path'> {
  /** The values are dropped as they come. */
  keysOnly?: boolean
  /** Picks among the names of history, which are otherwise dropped as they come. */
  hidden?: (name: string) => boolean
  /** The listing's index will not be read. */
  needsNoIndex?: boolean
  /** For a listing of names that may be long: gives those that are still wanted. */
  narrow?: (names: string[]) => string[]
}

/** The pairs, or with the query `keys` the names, that start with `start`. */
export async function listNames<T extends Pair | string>(
  agents: Agents,
  start: string,
  request: ListRequest,
): Promise<Listing<T>> {
  try {
    if (agents.urls.mayTake(start)) return await list(agents, start, start, request)
  } catch (error) {
    if (codeOf(error) !== 'unsupported') throw error
  }
  const wantsPairs = request.query?.recurse !== undefined && !request.holdMs
  const exact = wantsPairs ? await byTransaction(agents, start, request) : undefined
  const listing = (exact as Listing<T>) ?? (await listAround<T>(agents, start, request))
  return { ...listing, isRoundabout: true }
}

function isWanted(name: string, { hidden }: ListRequest): boolean {
  return !isBesideKey(name) || hidden?.(name) === true
}

async function list<T extends Pair | string>(
  agents: Agents,
  prefix: string,
  start: string,
  request: ListRequest,
): Promise<Listing<T>> {
  const pick = (item: T): T | undefined => {
    if (!isWanted(typeof item === 'string' ? item : item.Key, request)) return undefined
    if (typeof item === 'string') {
      // With a separator, a folder above `start` stands for it.
      const isAbove = request.query?.separator !== undefined && start.startsWith(item)
      return isAbove || item.startsWith(start) ? item : undefined
    }
    if (request.keysOnly) item.Value = null
    return item.Key.startsWith(start) ? item : undefined
  }
  const narrow = request.narrow as ((items: T[]) => T[]) | undefined
  const reader = new Collector<T>(agents.turnstile, pick, narrow)
  try {
    const path = pathOf(prefix)
    const { status, index } = await agents.send({ ...request, method: 'GET', path, reader })
    return { items: status === 404 ? [] : reader.end(), index }
  } finally {
    reader.leave()
  }
}

/** Asks for as much of `start` as a URL takes, and picks from that. */
async function listAround<T extends Pair | string>(
  agents: Agents,
  start: string,
  request: ListRequest,
): Promise<Listing<T>> {
  const prefix = agents.urls.startOf(start)
  try {
    return await list(agents, prefix, start, request)
  } catch (error) {
    // The refusal may have taught us of more that it refuses.
    if (codeOf(error) !== 'unsupported' || agents.urls.startOf(start) === prefix) throw error
    return listAround(agents, start, request)
  }
}

/**
 * Brings no neighbour's value. A transaction has no index, so that is taken from the names, if
 * nothing changed between the two reads.
 */
async function byTransaction(
  agents: Agents,
  start: string,
  request: ListRequest,
): Promise<Listing<Pair> | undefined> {
  const { query, deadline, needsNoIndex, hidden } = request
  const mode = { ...query }
  delete mode.recurse
  for (let tries = 0; tries < 2 && agents.mayPut; tries++) {
    const names = needsNoIndex
      ? undefined
      : await listAround<string>(agents, start, { query: { keys: '', ...mode }, hidden, deadline })
    const items = (await treeOf(agents, start, mode, deadline))?.filter(({ Key }) =>
      isWanted(Key, request),
    )
    if (!items) return undefined
    if (!names) return { items, index: NaN }
    const { index } = names
    if (items.length === names.items.length && items.every((pair) => pair.ModifyIndex <= index))
      return { items, index }
  }
  return undefined
}

async function treeOf(
  agents: Agents,
  start: string,
  mode: Request['query'],
  deadline: number,
): Promise<Pair[] | undefined> {
  try {
    return (await sendTxn(agents, [operation('get-tree', start)], false, deadline, mode)).pairs
  } catch (error) {
    if (error instanceof OnlyGets || codeOf(error) === 'too_large') return undefined
    throw error
  }
}
