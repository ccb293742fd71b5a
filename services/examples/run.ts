/* Starts a registry, three pricing services and the shop, and shows them at work. */

import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { connect, type Registry } from '../../plugin/api'

interface Started {
  /** What the group of the awaited line matched. */
  url: string
  stop(): Promise<unknown>
}

const PATIENCE_MS = 30_000
const children: { child: ChildProcess; stop: Started['stop'] }[] = []
// The default store, in a folder of its own: the tour must not touch a tree that is in use.
const folder = mkdtempSync(join(tmpdir(), 'seneca-registry-examples-'))
const cleanEnv = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(REGISTRY_|((ANNOUNCE_)?HOST|WEIGHT|TAGS)$)/.test(name),
  ),
)

function start(args: string[], env: object, readyLine: RegExp): Promise<Started> {
  const child = spawn(process.execPath, args, {
    cwd: __dirname,
    env: { ...cleanEnv, XDG_DATA_HOME: folder, PORT: '0', ...env },
    stdio: ['ignore', 'pipe', 'inherit'],
    // Ctrl-C then reaches only this process, which stops the registry last.
    detached: process.platform !== 'win32',
  })
  const ended = once(child, 'exit')
  const stop = (): Promise<unknown> => (child.kill(), ended)
  children.push({ child, stop })
  return new Promise((resolve, reject) => {
    createInterface(child.stdout).on('line', (line) => {
      const match = readyLine.exec(line)
      if (match) resolve({ url: match[1], stop })
    })
    ended.then(() => reject(new Error(`${args[0]} ended before it was ready.`)), reject)
  })
}

async function askShop(shop: string, more = ''): Promise<Record<string, unknown>> {
  const response = await fetch(`${shop}/quote?item=tea&quantity=2${more}`)
  return (await response.json()) as Record<string, unknown>
}

async function showShares(shop: string): Promise<void> {
  const shares: Record<string, number> = {}
  for (let i = 0; i < 100; i++) {
    const { by = 'failed' } = (await askShop(shop)) as { by?: string }
    shares[by] = (shares[by] ?? 0) + 1
  }
  console.log(
    `  of 100 quotes: ${Object.entries(shares)
      .sort()
      .map(([by, count]) => `${by} ${count}`)
      .join(', ')}`,
  )
}

async function showSickness(registry: Registry): Promise<void> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(50)) {
    const instances = await registry.discover('pricing', { all: true })
    const sick = instances.find(({ health }) => health === 'sick')
    if (!sick) continue
    console.log(`  the registry says: ${sick.health}, "${sick.reason}"`)
    // The shop hears of it at about the same moment.
    return sleep(300)
  }
  throw new Error('No pricing service became sick.')
}

/** Asks the shop until the answer shows that a change has reached it, and prints that answer. */
async function showQuote(
  shop: string,
  wanted: { by?: string; total?: number },
  more = '',
): Promise<void> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(50)) {
    const quote = await askShop(shop, more)
    if (Object.entries(wanted).every(([name, value]) => quote[name] === value))
      return console.log(`  ${JSON.stringify(quote)}`)
  }
  throw new Error(`The shop never gave a quote with ${JSON.stringify(wanted)}.`)
}

async function tour(stay: boolean): Promise<void> {
  const serve = ['../cli/main.js', 'serve', '--port', '0', '--log-level', 'warn']
  const { url: store } = await start(serve, {}, /listening on (http\S+)/)
  const env = { REGISTRY_STORE: store }
  const [first, , { url: shop }] = await Promise.all([
    start(['pricing.js'], { ...env, NAME: 'pricing-1' }, /is ready/),
    start(['pricing.js'], { ...env, NAME: 'pricing-2' }, /is ready/),
    start(['shop.js'], env, /listening on (http\S+)/),
  ])

  console.log('The shop finds both pricing services, and takes them in turn:')
  await showQuote(shop, { by: 'pricing-1' })
  await showQuote(shop, { by: 'pricing-2' })

  console.log('config/pricing/discountPercent is set to the text "20", and nothing restarts:')
  const registry = await connect(store)
  await registry.set('config/pricing/discountPercent', '20')
  await showQuote(shop, { total: 720 })

  console.log('A canary starts with a small weight. A message can also ask for its tag:')
  await start(['pricing.js'], { ...env, NAME: 'canary', WEIGHT: '0.1', TAGS: 'canary' }, /is ready/)
  await showQuote(shop, { by: 'canary' }, '&canary')
  await showShares(shop)

  console.log('The canary goes bad. Its check fails, and it gets no more calls:')
  await registry.set('config/pricing/broken', 'canary')
  await showSickness(registry)
  await showShares(shop)
  await registry.close()

  console.log('pricing-1 stops, and the shop goes on:')
  await first.stop()
  await showQuote(shop, { by: 'pricing-2' })

  if (!stay) return console.log('To try it yourself: npm run examples -- --stay')
  console.log(`Running until Ctrl-C.\n  shop     ${shop}/quote?item=tea\n  console  ${store}/`)
  await once(children[0].child, 'exit')
}

async function main(): Promise<void> {
  const interrupted = new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, resolve)
  })
  try {
    const { stay = false } = parseArgs({ options: { stay: { type: 'boolean' } } }).values
    await Promise.race([tour(stay), interrupted])
  } catch (error) {
    console.error((error as Error).message)
    process.exitCode = 1
  }
  await Promise.allSettled(children.slice(1).map(({ stop }) => stop()))
  await children[0]?.stop()
  rmSync(folder, { recursive: true, force: true })
  // A tour that was interrupted may still be waiting for a quote.
  process.exit()
}

void main()
