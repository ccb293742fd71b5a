import { countdown, setCountdown } from './clock.mjs'
import { byId, element, setText, visibleKey } from './dom.mjs'

const ROW_HEIGHT = 28
const SPARE_ROWS = 10

/** Draws only the rows in sight, so that a branch of any size costs the same. */
export class TreeView {
  #box = byId('tree')
  #sheet = byId('rows')
  /** By key. A row keeps its element, or a click could begin on one and end on another. */
  #drawn = new Map()
  #serial = 0

  /** @param {import('./tree-model.mjs').TreeModel} model */
  constructor(model) {
    this.model = model
  }

  get rowsPerPage() {
    return Math.max(1, Math.floor(this.#box.clientHeight / ROW_HEIGHT) - 1)
  }

  scrollTo(index) {
    const { scrollTop, clientHeight } = this.#box
    const top = index * ROW_HEIGHT
    this.#box.scrollTop = Math.min(top, Math.max(scrollTop, top + ROW_HEIGHT - clientHeight))
  }

  /** @param {import('./tree-model.mjs').Row[]} rows */
  resize(rows) {
    this.#sheet.style.height = `${rows.length * ROW_HEIGHT}px`
  }

  /** @param {boolean} nested False for search results, which cannot be opened. */
  draw(rows, selected, nested) {
    const first = Math.max(0, Math.floor(this.#box.scrollTop / ROW_HEIGHT) - SPARE_ROWS)
    const shown = rows.slice(first, first + this.rowsPerPage + 2 * SPARE_ROWS)
    const keys = shown.map(({ key }) => key)
    for (const [key, node] of this.#drawn) {
      if (keys.includes(key)) continue
      node.remove()
      this.#drawn.delete(key)
    }
    shown.forEach((row, i) => {
      const node = this.#drawn.get(row.key) ?? this.#create(row.key)
      if (this.#sheet.children[i] !== node) this.#sheet.insertBefore(node, this.#sheet.children[i])
      node.style.top = `${(first + i) * ROW_HEIGHT}px`
      node.ariaSelected = String(row.key === selected)
      this.#fill(node, row, nested)
    })
    const active = this.#drawn.get(selected)
    if (active) this.#box.setAttribute('aria-activedescendant', active.id)
    else this.#box.removeAttribute('aria-activedescendant')
    this.model.look(keys)
  }

  #create(key) {
    const node = element(
      'div',
      { className: 'row', role: 'treeitem', id: `row-${this.#serial++}`, title: visibleKey(key) },
      ...['twisty', 'name stored', 'preview stored'].map((className) =>
        element('span', { className }),
      ),
      countdown(),
    )
    node.dataset.key = key
    this.#drawn.set(key, node)
    return node
  }

  #fill(node, { key, name, depth, place, siblings }, nested) {
    const details = this.model.detailsOf(key)
    node.style.setProperty('--depth', depth)
    Object.assign(node, {
      ariaLevel: depth + 1,
      ariaPosInSet: place + 1,
      ariaSetSize: siblings,
      ariaExpanded: nested && details?.isBranch ? String(this.model.isOpen(key)) : null,
    })
    const [, label, value, expiry] = node.children
    setText(label, visibleKey(name))
    setText(value, details?.preview ?? '')
    setCountdown(expiry, details?.expiresAt)
  }
}
