import { setImmediate } from 'node:timers/promises'
import type { CommandName } from '../../../plugin/api'
import {
  BATCH_TYPE,
  commandNamed,
  invalidArgument,
  isPromise,
  MAX_BATCH_CALLS,
  messageOf,
  type BatchAnswer,
} from '../../../plugin/internal'
import type { Calls } from '../calls'
import { type Exchange, replyJson } from '../exchange'
import { Failure, toFailure } from '../failures'
import type { Route } from '../router'

/** A batch's answers that its caller has yet to take. Past this, its further calls wait. */
const BACKLOG_LENGTH = 4 * 1024 * 1024
/** The backlog cannot count an answer that has yet to come, so only this many are asked for. */
const READS_AT_ONCE = 256
/** A store in this process answers without waiting, and other requests need their turn. */
const TURN_MS = 20

/** Any command: an object of arguments is one call, and an array of them is a batch. */
export function commandsRoute(calls: Calls): Route {
  async function POST(exchange: Exchange, rest: string): Promise<void> {
    const name = nameIn(rest)
    exchange.query()
    if (exchange.header('registry-ttl') !== undefined)
      throw invalidArgument(
        'Registry-TTL is for a PUT of a key. Give a command its ttl in the body.',
      )
    const body = await exchange.readJson()
    if (Array.isArray(body)) return runBatch(calls, exchange, name, body)
    await exchange.sendJson(200, (await calls.run(exchange.visit, name, body)) ?? {})
  }
  return { path: '/v1/commands/*', namesCommand: true, methods: { POST } }
}

function nameIn(rest: string): CommandName {
  try {
    commandNamed(rest)
    return rest as CommandName
  } catch (error) {
    throw new Failure(404, 'invalid_argument', messageOf(error))
  }
}

/** Starts the calls in order, and sends each answer as it comes. */
async function runBatch(
  calls: Calls,
  exchange: Exchange,
  name: CommandName,
  batch: unknown[],
): Promise<void> {
  if (batch.length === 0 || batch.length > MAX_BATCH_CALLS)
    throw invalidArgument(`A batch must be a JSON array of 1 to ${MAX_BATCH_CALLS} calls.`)
  exchange.begin(200, { 'content-type': BATCH_TYPE })
  const outlet = exchange.outlet()
  const pending: Promise<void>[] = []
  const { writes } = commandNamed(name)
  let turnEnds = performance.now() + TURN_MS
  for (const [id, args] of batch.entries()) {
    // With the store down, each share of the reads would wait out a deadline of its own.
    const paces = !writes && exchange.code !== 'unavailable'
    if (paces && pending.length >= READS_AT_ONCE) await pending.shift()
    if (performance.now() > turnEnds) {
      await setImmediate()
      turnEnds = performance.now() + TURN_MS
    }
    if (outlet.isOver(BACKLOG_LENGTH)) await outlet.drained()
    if (outlet.closed) break
    const answer = (line: BatchAnswer): void => outlet.write(`${replyJson(line)}\n`)
    const fail = (error: unknown): void => {
      const { code, info } = toFailure(error)
      exchange.code = code
      answer({ id, error: info })
    }
    try {
      const reply = calls.run(exchange.visit, name, args)
      if (isPromise(reply))
        pending.push(reply.then((late) => answer({ id, reply: late })).catch(fail))
      else answer({ id, reply })
    } catch (error) {
      fail(error)
    }
  }
  await Promise.all(pending)
  outlet.end()
}
