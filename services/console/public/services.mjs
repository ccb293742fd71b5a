import { call, request, session } from './api.mjs'
import { countdown, onRenewal } from './clock.mjs'
import { byId, counted, element, linkTo, setText, visible, visibleKey } from './dom.mjs'
import { instancesIn } from './instances.mjs'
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
    const query = { key: 'services', limit: MOST_INSTANCES }
    const { entries: stored, cursor } = await call('entries', query)
    const entries = instancesIn(stored)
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

    const content = JSON.stringify(
      entries.map(({ key, value, health, reason }) => [key, value, health, reason]),
    )
    if (content !== this.#drawn) this.#draw(services)
    this.#drawn = content
    this.#hasCountdown = entries.some(({ expiresAt }) => expiresAt !== undefined)
    const expiries = new Map(entries.map(({ key, expiresAt }) => [key, expiresAt]))
    for (const row of this.#page.querySelectorAll('tbody tr')) {
      const expiresAt = expiries.get(row.dataset.key)
      row
        .querySelector('.expiry')
        .replaceChildren(expiresAt === undefined ? 'never' : countdown(expiresAt))
    }
  }

  #draw(services) {
    const focused = document.activeElement?.href ?? document.activeElement?.dataset.path
    byId('services').replaceChildren(
      ...[...services].map(([name, instances]) => card(name, instances)),
    )
    const controls = [...this.#page.querySelectorAll('a, button')]
    if (focused) controls.find(({ href, dataset }) => (href ?? dataset.path) === focused)?.focus()
  }
}

function card(name, instances) {
  const titles = ['Instance', 'Address', 'Patterns', 'Expires in', 'Health', 'Share']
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
function instanceRow(instance) {
  const { key, storedAt, value, error } = instance
  const pins = Array.isArray(value?.pins) ? value.pins.map(pinOf) : undefined
  const other = () =>
    element('span', { className: 'hint' }, error ? `(${error.code})` : preview(value))
  const cell = (...children) => element('td', { className: 'stored' }, ...children)
  const row = element(
    'tr',
    {},
    cell(element('a', { href: linkTo(storedAt) }, visibleKey(key.split('/')[2]))),
    cell(visible(addressOf(value))),
    cell(...(pins ?? [other()])),
    element('td', { className: 'expiry' }),
    healthCell(instance),
    cell(...shareOf(value)),
  )
  row.dataset.key = key
  return row
}

function healthCell({ key, health, reason }) {
  const [, service, id] = key.split('/')
  const [verb, method] = health === 'drained' ? ['Resume', 'DELETE'] : ['Drain', 'PUT']
  const path = `v1/drained/${encodeURIComponent(service)}/${encodeURIComponent(id)}`
  const button = element(
    'button',
    {
      className: 'writes',
      hidden: !session.mayWrite(`services/${service}/${id}`),
      ariaLabel: `${verb} ${visibleKey(id)}`,
    },
    verb,
  )
  button.dataset.path = path
  button.onclick = () =>
    request(path, { method }).catch((error) => setText(byId('services-note'), error.message))
  return element(
    'td',
    {},
    element('span', { className: `health ${health}` }, health),
    button,
    ...(reason === undefined
      ? []
      : [element('p', { className: 'reason stored' }, visible(reason))]),
  )
}

/** Its weight, zone and tags. */
function shareOf(value) {
  const { weight, zone, tags } = value ?? {}
  const facts = [`weight ${typeof weight === 'number' ? weight : 1}`]
  if (typeof zone === 'string') facts.push(`zone ${zone}`)
  const texts = Array.isArray(tags) ? tags.filter((tag) => typeof tag === 'string') : []
  return [...facts.map((fact) => element('div', {}, visible(fact))), ...texts.map(pinOf)]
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
