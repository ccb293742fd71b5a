import { RegistryError } from '../../../plugin/api'
import {
  checksumsOf,
  deferred,
  describe,
  flag,
  HEARTBEAT_MS,
  invalidArgument,
  isRecord,
  MAX_STREAM_KEYS,
  refuseUnknown,
  STREAM_TYPE,
  type Dispatcher,
  type Watcher,
} from '../../../plugin/internal'
import type { Exchange } from '../exchange'
import { busy, toFailure } from '../failures'
import type { Metrics } from '../metrics'
import type { Outlet } from '../outlet'
import type { Route } from '../router'

interface WatchRequest {
  keys: unknown[]
  initial: boolean
  values: boolean
  outline: boolean
  checksum: boolean
}

const MAX_WATCHES = 100_000
/** Beyond this, changes wait in their watcher, which merges them. */
const BACKLOG_BYTES = 256 * 1024
const OUTDATED = { code: 'denied', message: 'This token was revoked, or its rights have changed.' }
const STREAM_HEADERS = { 'content-type': STREAM_TYPE, 'x-accel-buffering': 'no' }

/** Server-sent events. A stream holds no state that another replica would need. */
export class WatchStreams {
  readonly route: Route = {
    path: '/v1/watch',
    methods: {
      GET: (exchange) => {
        const query = exchange.query('key', 'initial', 'values')
        const keys = query.has('key') ? query.getAll('key') : undefined
        return this.#serve(exchange, parseRequest({ ...Object.fromEntries(query), keys }))
      },
      POST: async (exchange) => {
        exchange.query()
        return this.#serve(exchange, parseRequest(await exchange.readJson()))
      },
    },
  }

  readonly #outlets = new Set<Outlet>()
  #streams = 0
  #watches = 0
  #ended = false

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly maxStreams: number,
    metrics: Metrics,
  ) {
    metrics.gauge('registry_http_streams', 'Open watch streams.', () => this.#streams)
  }

  endAll(): void {
    this.#ended = true
    for (const outlet of this.#outlets) outlet.end()
  }

  async #serve(exchange: Exchange, request: WatchRequest): Promise<void> {
    const { keys, initial, values, outline, checksum } = request
    if (this.#streams >= this.maxStreams)
      throw busy(`The service holds ${this.maxStreams} watch streams, which is its --max-streams`)
    if (this.#watches + keys.length > MAX_WATCHES)
      throw busy(`The service holds ${MAX_WATCHES} watches`)
    exchange.releaseBody()
    const over = deferred()
    exchange.response.on('close', over.resolve)
    this.#streams++
    this.#watches += keys.length
    const { visit } = exchange
    let isOutdated = false
    const outdate = (): void => {
      isOutdated = true
      over.resolve()
    }
    visit.caller.onChange.add(outdate)
    const starts = await Promise.allSettled(
      keys.map((key) =>
        this.dispatcher.watch(key, initial, outline ? 'made outline' : undefined, visit),
      ),
    )
    const outlet = exchange.outlet()
    const checksums = starts.map((start) =>
      checksum && start.status === 'fulfilled' ? checksumsOf(start.value) : undefined,
    )
    const heartbeat = setInterval(() => beat(outlet, checksums), HEARTBEAT_MS)
    try {
      if (starts.every((start) => start.status === 'rejected')) throw starts[0].reason
      if (this.#ended) throw busy('The service is stopping')
      exchange.begin(200, STREAM_HEADERS)
      if (exchange.request.method === 'HEAD') return outlet.end()
      this.#outlets.add(outlet)
      starts.forEach((start, watch) => {
        if (isOutdated) return
        if (start.status === 'fulfilled')
          pump(start.value, watch, values, outlet).catch(over.reject)
        else outlet.write(event('failed', { watch, error: toFailure(start.reason).info }))
      })
      await over.promise
      if (!isOutdated) return
      for (const watch of keys.keys()) outlet.write(event('failed', { watch, error: OUTDATED }))
      outlet.end()
    } finally {
      visit.caller.onChange.delete(outdate)
      clearInterval(heartbeat)
      for (const start of starts) if (start.status === 'fulfilled') start.value.stop()
      this.#outlets.delete(outlet)
      this.#streams--
      this.#watches -= keys.length
    }
  }
}

function parseRequest(given: unknown): WatchRequest {
  if (!isRecord(given)) throw invalidArgument(`The body must be an object; got ${describe(given)}.`)
  const { keys = [given.key] } = given
  if (!Array.isArray(keys) || keys.length === 0)
    throw invalidArgument(`keys must be an array of one key or more; got ${describe(keys)}.`)
  if (keys.length > MAX_STREAM_KEYS)
    throw new RegistryError('too_large', `A stream takes ${MAX_STREAM_KEYS} keys. Open several.`)
  const request = {
    keys,
    initial: flag(given.initial, 'initial'),
    values: flag(given.values ?? 1, 'values'),
    outline: flag(given.outline, 'outline'),
    checksum: flag(given.checksum, 'checksum'),
  }
  refuseUnknown(given, { key: true, ...request })
  return request
}

function beat(outlet: Outlet, checksums: (ReturnType<typeof checksumsOf> | undefined)[]): void {
  if (outlet.backlog > 0) return
  const events = checksums.map((next, watch) => {
    const checksum = next?.()
    return checksum ? event('checksum', { watch, checksum }) : ''
  })
  outlet.write(events.join('') || ':\n\n')
}

/** `watch` is the index of the watcher's key in the request. */
async function pump(
  watcher: Watcher,
  watch: number,
  values: boolean,
  outlet: Outlet,
): Promise<void> {
  let ready = false
  let stale = false
  while (!watcher.stopped && !outlet.closed) {
    if (outlet.isOver(BACKLOG_BYTES)) {
      await outlet.drained()
      continue
    }
    const room = watcher.isBehind && outlet.room()
    if (room) await room
    const change = watcher.take()
    if (change) {
      if (!values) delete change.value
      outlet.write(`data: ${JSON.stringify({ watch, ...change })}\n\n`)
    } else if (watcher.stopped) break
    else if (!ready) {
      ready = true
      outlet.write(event('ready', { watch }))
    } else if (stale !== watcher.stale) {
      stale = watcher.stale
      outlet.write(event('stale', { watch, stale }))
    } else await watcher.news()
  }
  if (watcher.failure)
    outlet.write(event('failed', { watch, error: toFailure(watcher.failure).info }))
}

function event(name: string, data: object): string {
  return `event: ${name}\ndata: ${JSON.stringify(data)}\n\n`
}
