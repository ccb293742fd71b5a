import type { IncomingMessage, ServerResponse } from 'node:http'
import { type Budget, invalidArgument, isCommandName, quote } from '../../plugin/internal'
import { Access, callerOf } from './access'
import type { Audit } from './audit'
import { Bodies } from './bodies'
import { allowAcrossOrigins } from './cross-origin'
import { Exchange } from './exchange'
import { busy, Failure, isExpected, Refusal, toFailure } from './failures'
import type { Log } from './log'
import type { Metrics } from './metrics'
import type { ServiceSettings } from './settings'

/** `rest` is what the route's `*` stands for, still escaped. */
export type Handler = (exchange: Exchange, rest: string) => Promise<void>

export interface Route {
  /** A whole path, or the start of one and then `*`. */
  path: string
  /** True where no token is needed. */
  open?: boolean
  /** True where the `*` is a command's name. */
  namesCommand?: boolean
  /** The handler of GET also answers HEAD. */
  methods: Partial<Record<string, Handler>>
  /** Tells of a failure, where the route's callers would not understand the usual form. */
  fail?(exchange: Exchange, failure: Failure): Promise<void>
}

/** Takes each request through the checks to its route, and turns a failure into an answer. */
export class Router {
  /** Until then a request is turned away: the start may yet fail, and take its write with it. */
  started = false
  readonly #access: Access
  readonly #bodies: Bodies

  constructor(
    private readonly routes: Route[],
    private readonly settings: ServiceSettings,
    private readonly budget: Budget,
    private readonly metrics: Metrics,
    private readonly log: Log,
    private readonly audit: Audit | undefined,
  ) {
    this.#access = new Access(settings)
    this.#bodies = new Bodies(settings.maxBody, budget)
  }

  async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const began = performance.now()
    const exchange = new Exchange(request, response, this.#bodies, this.budget)
    const route = this.routes.find(({ path }) =>
      path.endsWith('*') ? exchange.path.startsWith(path.slice(0, -1)) : exchange.path === path,
    )
    try {
      await this.#serve(exchange, route)
    } catch (error) {
      await this.#fail(exchange, route, error)
    } finally {
      exchange.releaseBody()
    }
    const { statusCode: status } = response
    const { client } = exchange.visit
    const labels = { route: route?.path ?? 'other', method: String(request.method), status }
    this.metrics.requests.inc(labels)
    const notable = exchange.code === 'denied' || (status >= 500 && exchange.code !== undefined)
    const ms = Math.round((performance.now() - began) * 10) / 10
    this.log(notable ? 'warn' : 'debug', 'request', { ...labels, code: exchange.code, ms, client })
  }

  async #serve(exchange: Exchange, route: Route | undefined): Promise<void> {
    const { headers, httpVersion, method = '' } = exchange.request
    // Load balancers check health with HTTP/1.0 and no Host. No browser leaves it out.
    if (headers.host === undefined && httpVersion !== '1.0')
      throw invalidArgument('The request has no Host header. Send one.')
    if (allowAcrossOrigins(exchange, this.settings.origins)) return
    this.#access.checkSite(headers)
    if (!route?.open)
      exchange.visit = {
        ...exchange.visit,
        caller: callerOf(this.settings.tokens, headers.authorization),
      }
    if (!this.started) throw busy('The service is starting')
    if (!route) {
      const message = `There is no route ${quote(exchange.path)}. See /v1/openapi.json.`
      throw new Failure(404, 'not_found', message)
    }
    const handler = route.methods[method === 'HEAD' ? 'GET' : method]
    if (handler) return handler(exchange, exchange.path.slice(route.path.length - 1))
    const allow = Object.keys(route.methods).join(', ').replace('GET', 'GET, HEAD')
    throw new Failure(405, 'invalid_argument', `This route takes ${allow}.`, { allow })
  }

  async #fail(exchange: Exchange, route: Route | undefined, error: unknown): Promise<void> {
    if (!isExpected(error)) {
      // Only where it happened: the message may quote a value.
      const { name, stack = '' } = error as Error
      const frames = stack.split('\n').filter((line) => line.startsWith('    at '))
      this.log('error', 'bug', { name, frames: frames.map((line) => line.trim()) })
    }
    const failure = toFailure(error)
    exchange.code = failure.code
    if (failure instanceof Refusal) {
      // Of the path, only what is ours: a caller may have put anything there, also a token.
      const rest = route && exchange.path.slice(route.path.length - 1)
      await this.audit?.refusal(exchange.visit, {
        command: route?.namesCommand && isCommandName(rest) ? rest : null,
        route: `${exchange.request.method} ${route?.path ?? 'other'}`,
        keys: failure.keys,
      })
    }
    if (exchange.response.headersSent) exchange.response.destroy()
    else if (route?.fail) await route.fail(exchange, failure)
    else await exchange.sendJson(failure.status, { error: failure.info }, failure.headers)
  }
}
