import type { Agents, Request } from './agents'
import type { Pair } from './format'
import { isDenial } from './refusals'

/** The most operations that every Consul version takes in one transaction. */
export const MAX_OPERATIONS = 64
/** Consul takes 512 KiB of request, counted after base64. */
export const MAX_REQUEST_BYTES = 512 * 1024 - 1024

export interface TxnResult {
  /** If it took effect: one pair for each get, set and index check that the token may read. */
  pairs?: Pair[]
  /** If it did not: every operation that stood in the way. */
  failures: { index: number; denied: boolean; reason: string }[]
}

/** One operation as JSON. `more` is further fields, each after a comma. */
export function operation(verb: string, name: string, more = ''): string {
  return `{"KV":{"Verb":"${verb}","Key":${JSON.stringify(name)}${more}}}`
}

export async function sendTxn(
  agents: Agents,
  operations: readonly string[],
  writes: boolean,
  deadline: number,
  query: Request['query'] = writes ? undefined : agents.readMode,
): Promise<TxnResult> {
  const response = await agents.send({ ...requestOf(operations), query, writes, deadline })
  return resultOf(response, agents)
}

/** For writes whose versions nobody needs. Parsing those takes a tenth of the client's time. */
export async function sendBlindTxn(
  agents: Agents,
  operations: readonly string[],
  deadline: number,
): Promise<TxnResult> {
  const response = await agents.send({ ...requestOf(operations), writes: true, deadline })
  const isDone = response.status === 200 && response.body.startsWith('{"Results":[')
  // A key that has a session must still be released.
  return isDone && !response.body.includes('"Session":"')
    ? { pairs: [], failures: [] }
    : resultOf(response, agents)
}

function requestOf(operations: readonly string[]): Pick<Request, 'method' | 'path' | 'body'> {
  return { method: 'PUT', path: '/txn', body: Buffer.from(`[${operations.join(',')}]`) }
}

function resultOf({ status, body }: { status: number; body: string }, agents: Agents): TxnResult {
  const { Results, Errors } = JSON.parse(body) as {
    Results: { KV: Pair }[] | null
    Errors: { OpIndex: number; What: string }[] | null
  }
  if (status === 200) return { pairs: (Results ?? []).map((result) => result.KV), failures: [] }
  if (!Errors?.length) throw new Error(`${agents.name} refused a transaction without a reason`)
  return {
    failures: Errors.map(({ OpIndex, What }) => ({
      index: OpIndex,
      denied: isDenial(What),
      reason: What,
    })),
  }
}

/**
 * The names that the token may not read. A transaction's get and a branch read hide what is
 * forbidden, so that it looks missing; an index check says so.
 */
export async function unreadable(
  agents: Agents,
  names: string[],
  deadline: number,
): Promise<string[]> {
  const checks = names.map((name) => operation('check-index', name, ',"Index":1'))
  const { failures } = await sendTxn(agents, checks, false, deadline)
  return failures.filter((failure) => failure.denied).map((failure) => names[failure.index])
}

/** Whether the token may write all that begins with `start`. Consul names each step that it would refuse. */
export async function mayDeleteTree(
  agents: Agents,
  start: string,
  deadline: number,
): Promise<boolean> {
  // These two have no valid name, and contradict each other, so nothing is deleted.
  const never = [operation('check-not-exists', ''), operation('check-index', '', ',"Index":1')]
  const steps = [operation('delete-tree', start), ...never]
  const { failures } = await sendTxn(agents, steps, false, deadline)
  return !failures.some(({ index, denied }) => index === 0 && denied)
}
