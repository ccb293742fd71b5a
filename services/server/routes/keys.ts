import type { OutgoingHttpHeaders } from 'node:http'
import type { Awaitable, Info, Limits } from '../../../plugin/api'
import { invalidArgument, quote } from '../../../plugin/internal'
import { refuseUnwritable } from '../access'
import type { Calls } from '../calls'
import { decodeUrlPart, type Exchange } from '../exchange'
import { busy, Failure } from '../failures'
import { Conditions, etagOf, gzipEtag, rangeOf } from '../keys/conditions'
import { toDocument, toStored } from '../keys/documents'
import type { Route } from '../router'
import type { ServiceSettings } from '../settings'

/** A stored page gets an origin of its own, and runs no script and loads nothing. */
const SANDBOX = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"
/** Spaced-out JSON is larger than its value. */
const BODY_PER_VALUE = 4
/** How often a conditional write starts again, where its condition holds but the key moves. */
const MOST_ATTEMPTS = 20

/** A key as a web resource. */
export function keysRoute(calls: Calls, limits: Limits, settings: ServiceSettings): Route {
  const peek = (exchange: Exchange, key: string): Awaitable<Info> =>
    calls.run(exchange.visit, 'info', { key, peek: true })

  async function GET(exchange: Exchange, rest: string): Promise<void> {
    const key = decodeUrlPart(rest)
    const conditions = new Conditions(exchange)
    const isHead = exchange.request.method === 'HEAD'
    const info = await calls.run(exchange.visit, 'info', { key, peek: isHead })
    const vary = settings.tokens.areNeeded ? 'Accept-Encoding, Authorization' : 'Accept-Encoding'
    if (!info.found) {
      const shared = sharedFor(settings.maxAgeMissing)
      const headers = shared ? { 'cache-control': shared, vary } : {}
      throw new Failure(404, 'not_found', `The key ${quote(key)} has no value.`, headers)
    }

    const etag = etagOf(info)
    const isKnown = conditions.checkRead(etag)
    const { bytes, form, headers: own } = toDocument(info.value, info.meta)
    const range = isKnown || isHead ? undefined : rangeOf(exchange, etag, bytes.length)
    const zipped = !range && form !== 'base64' && exchange.wantsGzip(bytes.length)
    const freshness = {
      ...versionHeaders(info, zipped ? gzipEtag(etag) : etag),
      'cache-control': cacheControl(info, calls.timeAt(key), settings),
      vary,
    }
    if (isKnown) return void exchange.begin(304, freshness).end()

    const headers = {
      ...own,
      ...freshness,
      'registry-form': form,
      'accept-ranges': 'bytes',
      'content-security-policy': SANDBOX,
    }
    if (!range) return exchange.send(200, headers, bytes, zipped)
    const place = { 'content-range': `bytes ${range[0]}-${range[1] - 1}/${bytes.length}` }
    await exchange.send(206, { ...headers, ...place }, bytes.subarray(...range), false)
  }

  async function PUT(exchange: Exchange, rest: string): Promise<void> {
    const key = decodeUrlPart(rest)
    refuseUnwritable(exchange, key)
    const query = exchange.query('ttl', 'idle')
    const ttl = query.get('ttl') ?? exchange.header('registry-ttl')
    const conditions = new Conditions(exchange)
    if (exchange.header('content-range') !== undefined)
      throw invalidArgument('A PUT replaces the whole value. Send it without a Content-Range.')
    const bytes = await exchange.readBytes(limits.valueBytes * BODY_PER_VALUE)
    const { value, meta, form } = toStored(bytes, exchange.request.headers, limits)
    const entry = { key, value, meta, ttl, idle: query.get('idle') }
    const answer = (status: number, version?: number): void => {
      const written = version === undefined ? undefined : { version, value, meta }
      const tags = written && versionHeaders(written, etagOf(written))
      exchange.begin(status, { ...tags, 'registry-form': form }).end()
    }

    if (conditions.any) {
      return whileUnchanged(exchange, key, conditions, async (version) => {
        const result = await calls.run(exchange.visit, 'cas', { ...entry, version })
        if (result.ok) answer(version === 0 ? 201 : 204, result.version)
        return result.ok
      })
    }
    await calls.run(exchange.visit, 'set', entry)
    answer(204, await versionHolding(exchange, key, value, meta))
  }

  async function DELETE(exchange: Exchange, rest: string): Promise<void> {
    const key = decodeUrlPart(rest)
    const query = exchange.query('recurse', 'all')
    const [recurse, all] = ['recurse', 'all'].map(
      (name) => query.get(name) === '' || query.get(name),
    )
    const removal = { key, recurse }
    const conditions = new Conditions(exchange)
    if (!conditions.any) await calls.run(exchange.visit, 'remove', { ...removal, all })
    else {
      if (all)
        throw invalidArgument('A condition holds within one store, so it cannot go with "all".')
      refuseUnwritable(exchange, key)
      await whileUnchanged(exchange, key, conditions, async (version) => {
        const txn = { checks: [{ key, version }], ops: [{ cmd: 'remove', ...removal }] }
        return (await calls.run(exchange.visit, 'txn', txn)).ok
      })
    }
    exchange.begin(204).end()
  }

  /** `write` is given the version for which the conditions hold, and says whether that still stood. */
  async function whileUnchanged(
    exchange: Exchange,
    key: string,
    conditions: Conditions,
    write: (version: number) => Promise<boolean>,
  ): Promise<void> {
    for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
      const info = await peek(exchange, key)
      conditions.checkWrite(info.found ? etagOf(info) : undefined)
      if (await write(info.version)) return
    }
    throw busy(`Other writers kept changing ${quote(key)}`)
  }

  /** A set gives no version. Another writer's must not be passed off as this caller's. */
  async function versionHolding(
    exchange: Exchange,
    key: string,
    ...content: unknown[]
  ): Promise<number | undefined> {
    try {
      const { found, version, value, meta } = await peek(exchange, key)
      return found && JSON.stringify([value, meta]) === JSON.stringify(content)
        ? version
        : undefined
    } catch {
      // The write stands, so the answer must not be an error.
      return undefined
    }
  }

  return { path: '/v1/keys/*', methods: { GET, PUT, DELETE } }
}

function versionHeaders(info: Omit<Info, 'found'>, etag: string): OutgoingHttpHeaders {
  const { version, expiresAt } = info
  const expiry = expiresAt !== undefined && { 'registry-expires-at': expiresAt }
  return { etag, 'registry-version': version, ...expiry }
}

function cacheControl(info: Info, now: number, { maxAge, tokens }: ServiceSettings): string {
  // A cache would answer reads that are meant to be counted, or to keep the key alive.
  if ((info.reads ?? info.idle) !== undefined) return 'no-store'
  // Caches count whole seconds, and nginx keeps an answer through the last of them.
  const left = (info.expiresAt ?? Infinity) - now - 1000
  return sharedFor(Math.min(maxAge, left)) ?? (tokens.areNeeded ? 'private, no-cache' : 'no-cache')
}

function sharedFor(ms: number): string | undefined {
  const seconds = Math.floor(ms / 1000)
  if (seconds < 1) return undefined
  // nginx sends no Age, so a browser behind it would count the same seconds again.
  return `s-maxage=${seconds}, max-age=0, must-revalidate`
}
