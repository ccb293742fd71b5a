import type { CommandName } from '../../../plugin/api'
import { dataOf, describe, invalidArgument, isRecord } from '../../../plugin/internal'
import type { Calls } from '../calls'
import type { Exchange } from '../exchange'
import type { Failure } from '../failures'
import type { Route } from '../router'

/** How one kind of caller wants to hear an outcome. */
interface Dialect {
  reply(reply: object | undefined): Promise<void>
  fail(failure: Failure): Promise<void>
}

/** Seneca's web transport, for `role:registry` alone. No Seneca runs here for a message to steer. */
export function actRoute(calls: Calls): Route {
  const dialects = new WeakMap<Exchange, Dialect>()

  async function POST(exchange: Exchange): Promise<void> {
    exchange.query()
    const message = await exchange.readJson()
    if (!isRecord(message))
      throw invalidArgument(`The message must be an object; got ${describe(message)}.`)
    const dialect = dialectOf(exchange, message)
    dialects.set(exchange, dialect)
    if (message.role !== 'registry')
      throw invalidArgument(`role must be 'registry'; got ${describe(message.role)}.`)
    const cmd = message.cmd as CommandName
    await dialect.reply(await calls.run(exchange.visit, cmd, dataOf(message)))
  }

  function fail(exchange: Exchange, failure: Failure): Promise<void> {
    const known = exchange.header('seneca-id') ? legacySeneca(exchange) : dialects.get(exchange)
    if (known) return known.fail(failure)
    // Before the message is read, its sender may be Seneca, which takes a plain error for a reply.
    const { status, info, headers } = failure
    return exchange.sendJson(status, { error: info, ...info, meta$: { error: true } }, headers)
  }

  return { path: '/act', methods: { POST }, fail }
}

function dialectOf(exchange: Exchange, { meta$ }: Record<string, unknown>): Dialect {
  if (exchange.header('seneca-id')) return legacySeneca(exchange)
  return isRecord(meta$) ? seneca(exchange, meta$.id) : plain(exchange)
}

function plain(exchange: Exchange): Dialect {
  return {
    reply: (reply) => exchange.sendJson(200, reply ?? {}),
    fail: ({ status, info, headers }) => exchange.sendJson(status, { error: info }, headers),
  }
}

/** The client of Seneca 3's default options, which is the seneca-transport plugin. */
function legacySeneca(exchange: Exchange): Dialect {
  const headers = {
    'seneca-id': exchange.header('seneca-id'),
    'seneca-origin': exchange.header('seneca-origin') ?? 'UNKNOWN',
    'seneca-kind': 'res',
  }
  return {
    reply: (reply) => exchange.sendJson(200, reply ?? null, headers),
    // It takes any status but 200 for an error, and drops the body of one from 400 up.
    fail: ({ info }) => exchange.sendJson(207, info, headers),
  }
}

/** The client of `legacy: false`, which reads the outcome from `meta$`. */
function seneca(exchange: Exchange, given: unknown): Dialect {
  const id = typeof given === 'string' ? given : undefined
  return {
    reply: (reply) => exchange.sendJson(200, { ...reply, meta$: { id, empty: !reply } }),
    fail: ({ status, info }) => exchange.sendJson(status, { ...info, meta$: { id, error: true } }),
  }
}
