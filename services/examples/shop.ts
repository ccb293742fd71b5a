/* The public face: GET /quote?item=tea&quantity=2. It knows no address of a pricing service. */

import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import type { Quote } from './pricing'
import { address, join, onStop, whenRegistryIsUp } from './service'

const DEFAULTS = { open: true, maxQuantity: 10 }

async function main(): Promise<void> {
  const seneca = await join('shop')
  const registry = seneca.export('registry/client')
  const settings = await whenRegistryIsUp(() => registry.settings('config/shop', DEFAULTS))

  async function answer(target = ''): Promise<[status: number, body: object]> {
    const [path, search] = target.split('?')
    if (path !== '/quote') return [404, { error: 'Try /quote?item=tea&quantity=2.' }]
    if (!settings.open) return [503, { error: 'The shop is closed.' }]
    const query = new URLSearchParams(search)
    const quantity = Number(query.get('quantity') ?? 1)
    if (!Number.isInteger(quantity) || quantity < 1 || quantity > settings.maxQuantity)
      return [400, { error: `The quantity must be from 1 to ${settings.maxQuantity}.` }]
    try {
      const item = query.get('item')
      const { found, ...quote } = await seneca.post<Quote>('role:pricing,cmd:quote', {
        item,
        quantity,
        // A quote changes nothing, so it may be asked for twice.
        route$: { retry: 1, tags: query.has('canary') ? ['canary'] : [] },
      })
      return found ? [200, quote] : [404, { error: 'There is no such item.' }]
    } catch {
      // Seneca has logged the cause, which is not for customers.
      return [503, { error: 'Prices are not available just now.' }]
    }
  }

  const server = createServer((request, response) => {
    void answer(request.url).then(([status, body]) => {
      response.writeHead(status, { 'content-type': 'application/json' })
      response.end(`${JSON.stringify(body)}\n`)
    })
  })
  const { host } = address(8080)
  await once(server.listen(address(8080)), 'listening')
  onStop(async () => {
    await once(server.close(), 'close')
    await seneca.close()
  })
  console.log(`shop is listening on http://${host}:${(server.address() as AddressInfo).port}`)
}

void main()
