import { call, session } from './api.mjs'
import { serviceNow } from './clock.mjs'
import { differences } from './diff.mjs'
import { byId, element, setText, visible } from './dom.mjs'
import { paced } from './pace.mjs'
import { restore } from './undo.mjs'
import { toInput } from './values.mjs'

const PAGE = 20
const MOST_LINES = 200
const LONGEST_LINE = 2000
const TAGS = { gone: 'del', new: 'ins', same: 'span', gap: 'span' }

/** The changes of the key in the editor. It is hidden for a key that has no history. */
export class History {
  #box = byId('history')
  #key = ''
  #shown = PAGE
  #drawn
  #load = paced(
    () => this.#read(),
    (error) => setText(byId('history-error'), error?.message ?? ''),
  )

  constructor() {
    this.#box.addEventListener('toggle', () => this.refresh())
    byId('older').addEventListener('click', () => {
      this.#shown += PAGE
      this.refresh()
    })
  }

  show(key) {
    if (key === this.#key) return
    this.#key = key
    this.#shown = PAGE
    this.#draw([])
    this.refresh()
  }

  changed({ key }) {
    if (key === this.#key) this.refresh()
  }

  refresh() {
    this.#load()
  }

  async #read() {
    const key = this.#key
    if (key === '' || !session.mayRead(key)) return this.#draw([])
    // One more than is shown, for the oldest one's difference.
    const { changes } = await call('history', { key, limit: this.#box.open ? this.#shown + 1 : 1 })
    if (key === this.#key) this.#draw(changes)
  }

  #draw(changes) {
    this.#box.hidden = changes.length === 0
    byId('older').hidden = changes.length <= this.#shown
    const shown = this.#box.open ? changes.slice(0, this.#shown) : []
    const content = JSON.stringify([this.#key, shown.map(({ id }) => id)])
    if (content === this.#drawn) return
    this.#drawn = content
    byId('changes').replaceChildren(
      ...shown.map((change, i) => itemOf(change, changes[i + 1], i === 0)),
    )
  }
}

function itemOf(change, earlier, isPresent) {
  const { at, by, type, reason, unrecorded, expiresAt, error } = change
  const deed = type === 'set' ? 'Set' : reason === 'expired' ? 'Expired' : 'Removed'
  const words = [
    by === undefined ? deed : `${deed} by ${visible(by)}`,
    unrecorded ? 'not recorded' : new Date(at).toLocaleString(),
    ...(expiresAt === undefined ? [] : [`until ${new Date(expiresAt).toLocaleString()}`]),
  ]
  const action = isPresent
    ? element('span', { className: 'chip' }, 'now')
    : element(
        'button',
        { type: 'button', className: 'writes', onclick: () => restore(change) },
        'Restore',
      )
  return element(
    'li',
    {},
    element(
      'header',
      {},
      element('span', {}, words.join(', ')),
      error || (!isPresent && expiresAt <= serviceNow()) ? '' : action,
    ),
    error ? element('p', { className: 'error' }, error.message) : differenceOf(earlier, change),
  )
}

function differenceOf(earlier, change) {
  // The text "1" and the number 1 must not look alike.
  const asJson = [earlier, change].some(
    (each) => each?.value !== undefined && typeof each.value !== 'string',
  )
  const lines = differences(linesOf(earlier, asJson), linesOf(change, asJson))
  const nodes = lines
    .slice(0, MOST_LINES)
    .map(({ kind, text }) =>
      element(
        TAGS[kind],
        {},
        visible(text.length > LONGEST_LINE ? `${text.slice(0, LONGEST_LINE)}…` : text),
      ),
    )
  if (lines.length > MOST_LINES)
    nodes.push(element('span', {}, `… and ${lines.length - MOST_LINES} more lines`))
  return element('pre', { className: 'stored diff' }, ...nodes)
}

function linesOf({ value, meta } = {}, asJson) {
  if (value === undefined) return []
  const text = asJson ? JSON.stringify(value, null, 2) : toInput(value).text
  return [...text.split('\n'), ...(meta ? [`meta ${JSON.stringify(meta)}`] : [])]
}
