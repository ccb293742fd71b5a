import { element, setText } from './dom.mjs'

const UNITS = [
  ['d', 86_400],
  ['h', 3600],
  ['m', 60],
  ['s', 1],
]

/** How far the service's clock is ahead of this machine's. */
let skew = 0

export const serviceNow = () => Date.now() + skew

/** A Date header is only good to a second, so a small difference counts as none. */
export function noteServiceDate(header) {
  const ahead = Date.parse(header) + 500 - Date.now()
  if (Math.abs(ahead - skew) > 2000) skew = Math.abs(ahead) > 2000 ? ahead : 0
}

/** The renewal of a registration or an idle key is no change, so a countdown for one must ask for its new expiry. */
export function onRenewal(refresh) {
  setInterval(() => document.hidden || refresh(), 2000)
}

/** An element that counts down to a time by itself. */
export function countdown(expiresAt) {
  const node = element('span', { className: 'countdown' })
  setCountdown(node, expiresAt)
  return node
}

/** @param {number | undefined} expiresAt */
export function setCountdown(node, expiresAt) {
  node.dataset.at = expiresAt ?? ''
  node.title = expiresAt === undefined ? '' : `Expires ${new Date(expiresAt).toLocaleString()}`
  tick(node)
}

function tick(node) {
  setText(node, node.dataset.at ? timeLeft(Number(node.dataset.at)) : '')
}

function timeLeft(expiresAt) {
  const seconds = Math.ceil((expiresAt - serviceNow()) / 1000)
  const first = UNITS.findIndex(([, size]) => seconds >= size)
  if (first < 0) return '0s'
  return UNITS.slice(first, first + 2)
    .map(([unit, size], i) => Math.floor((i ? seconds % UNITS[first][1] : seconds) / size) + unit)
    .join(' ')
}

setInterval(() => document.querySelectorAll('.countdown').forEach(tick), 250)
