import { call } from './api.mjs'
import { countdown, onRenewal } from './clock.mjs'
import { byId, counted, element, linkTo, setText, visible, visibleKey } from './dom.mjs'
import { paced } from './pace.mjs'
import { preview } from './values.mjs'

const MOST_INSTANCES = 5000
const ROWS_PER_SERVICE = 50

/** The page of live services. An instance is the key `services/<service>/<id>`. */
export class Services {
  #page = byId('services-page')
  /** What the page shows, apart from the expiries, which each renewal moves. */
  #drawn
  #hasCountdown = false
  #load = paced(
    () => this.#read(),
    (error) => error && setText(byId('services-note'), error.message),
  )

  constructor() {
    onRenewal(() => this.#hasCountdown && this.refresh())
  }

  changed({ key }) {
    if (key.startsWith('services/')) this.refresh()
  }

  refresh() {
    if (!this.#page.hidden) this.#load()
  }

  async #read() {
    const query = { key: 'services', match: 'services/*/*', limit: MOST_INSTANCES }
    const { entries, cursor } = await call('entries', query)
    const services = new Map()
    for (const entry of entries) {
      const name = entry.key.split('/')[1]
      if (!services.has(name)) services.set(name, [])
      services.get(name).push(entry)
    }
    const totals = `${counted(services.size, 'service')}, ${counted(entries.length, 'instance')}`
    const none = 'No service is registered. An instance is a key services/<service>/<id>.'
    setText(
      byId('services-note'),
      entries.length === 0 ? none : cursor ? `The first ${totals}` : totals,
    )

    const content = JSON.stringify(entries.map(({ key, value }) => [key, value]))
    if (content !== this.#drawn) this.#draw(services)
    this.#drawn = content
    this.#hasCountdown = entries.some(({ expiresAt }) => expiresAt !== undefined)
    const expiries = new Map(entries.map(({ key, expiresAt }) => [key, expiresAt]))
    for (const row of this.#page.querySelectorAll('tbody tr')) {
      const expiresAt = expiries.get(row.dataset.key)
      row.lastChild.replaceChildren(expiresAt === undefined ? 'never' : countdown(expiresAt))
    }
  }

  #draw(services) {
    const focused = document.activeElement?.href
    byId('services').replaceChildren(
      ...[...services].map(([name, instances]) => card(name, instances)),
    )
    if (focused) [...this.#page.querySelectorAll('a')].find(({ href }) => href === focused)?.focus()
  }
}

function card(name, instances) {
  const titles = ['Instance', 'Address', 'Patterns', 'Expires in']
  const more = instances.length - ROWS_PER_SERVICE
  const rest = element(
    'a',
    { href: linkTo(`services/${name}`) },
    `${counted(more, 'more instance')}`,
  )
  return element(
    'section',
    { className: 'service' },
    element(
      'header',
      {},
      element('h2', { className: 'stored' }, visibleKey(name)),
      element('span', { className: 'chip' }, counted(instances.length, 'instance')),
    ),
    element(
      'table',
      {},
      element('thead', {}, element('tr', {}, ...titles.map((title) => element('th', {}, title)))),
      element('tbody', {}, ...instances.slice(0, ROWS_PER_SERVICE).map(instanceRow)),
    ),
    ...(more > 0 ? [element('p', {}, rest)] : []),
  )
}

/** Anything may be registered. What is not an announcement of patterns is shown as it is. */
function instanceRow({ key, value, error }) {
  const pins = Array.isArray(value?.pins) ? value.pins.map(pinOf) : undefined
  const other = () =>
    element('span', { className: 'hint' }, error ? `(${error.code})` : preview(value))
  const cell = (...children) => element('td', { className: 'stored' }, ...children)
  const row = element(
    'tr',
    {},
    cell(element('a', { href: linkTo(key) }, visibleKey(key.split('/')[2]))),
    cell(visible(addressOf(value))),
    cell(...(pins ?? [other()])),
    element('td', {}),
  )
  row.dataset.key = key
  return row
}

function pinOf(pin) {
  return element(
    'span',
    { className: 'pin' },
    typeof pin === 'string' ? visible(pin) : preview(pin),
  )
}

function addressOf(value) {
  const isShown = (part) => typeof part === 'string' || typeof part === 'number'
  if (typeof value?.url === 'string') return value.url
  const isIpv6 = typeof value?.host === 'string' && /^[\da-f]*:[\da-f]*:/i.test(value.host)
  const place = [isIpv6 ? `[${value.host}]` : value?.host, value?.port].filter(isShown).join(':')
  return [value?.type, place].filter((part) => part && isShown(part)).join(' ')
}
