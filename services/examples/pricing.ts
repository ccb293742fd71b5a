/* Quotes prices. Run as many as you like: each announces itself, and all share one configuration. */

import { hostname } from 'node:os'
import { address, join, onStop, whenRegistryIsUp } from './service'

/** Amounts are in cents. */
export type Quote =
  | { found: true; item: string; quantity: number; total: number; currency: string; by: string }
  | { found: false }

const PRICES = new Map([
  ['tea', 450],
  ['coffee', 900],
  ['mug', 1200],
])
const DEFAULTS = { currency: 'EUR', discountPercent: 0, broken: '' }

async function main(): Promise<void> {
  const name = process.env.NAME || hostname()
  const { WEIGHT, TAGS } = process.env
  let check = (): void => undefined
  const seneca = await join('pricing', { check: () => check() })
  const registry = seneca.export('registry/client')
  const settings = await whenRegistryIsUp(() => registry.settings('config/pricing', DEFAULTS))
  settings.subscribe('discountPercent', (percent) => console.log(`The discount is ${percent}%.`))

  // A real check would ask the service's database.
  check = () => {
    if (settings.broken === name) throw new Error('The price list cannot be read.')
  }

  function quote({ item, quantity }: { item: string; quantity: number }): Promise<Quote> {
    const price = PRICES.get(item)
    if (price === undefined) return Promise.resolve({ found: false })
    const { currency, discountPercent } = settings
    const total = Math.round(price * quantity * (1 - discountPercent / 100))
    return Promise.resolve({ found: true, item, quantity, total, currency, by: name })
  }

  const announce = { weight: WEIGHT ? Number(WEIGHT) : undefined, tags: TAGS?.split(',') }
  onStop(() => seneca.close())
  await seneca
    .message('role:pricing,cmd:quote', quote)
    .listen({ ...address(0), pin: 'role:pricing', announce })
    .ready()
  console.log('pricing is ready')
}

void main()
