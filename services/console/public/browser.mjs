import { byId, setText } from './dom.mjs'
import { Search } from './search.mjs'
import { parentOf, TreeModel } from './tree-model.mjs'
import { TreeView } from './tree-view.mjs'

/** The left of the keys page: the tree or the search results, by mouse and by keyboard. */
export class Browser {
  selected = ''
  #box = byId('tree')
  #field = byId('search')
  #model = new TreeModel((error) => this.#updated(error))
  #search = new Search((error) => this.#updated(error))
  #view = new TreeView(this.#model)
  #error
  #drawDue = false
  /** True until the selected row has been scrolled to. It may not have loaded yet. */
  #seeking = false

  /** @param {{ select(key: string): void, edit(): void, remove(key: string): void }} actions */
  constructor(actions) {
    this.actions = actions
    this.#box.addEventListener('scroll', () => this.#redraw())
    this.#box.addEventListener('click', (event) => this.#click(event))
    this.#box.addEventListener('keydown', (event) => this.#press(event))
    new ResizeObserver(() => this.#redraw()).observe(this.#box)
    this.#field.addEventListener('input', () => this.#searchFor(this.#field.value))
    this.#field.addEventListener('keydown', (event) => {
      if (event.key !== 'ArrowDown' && event.key !== 'Enter') return
      event.preventDefault()
      this.#box.focus()
      this.#moveTo(0)
    })
  }

  /** Marks a key, and brings it into sight. */
  async show(key) {
    this.selected = key
    this.#seeking = true
    this.#redraw()
    if (!this.#searching) await this.#model.reveal(key)
    this.#redraw()
  }

  changed(change) {
    this.#model.changed(change)
    this.#search.changed(change)
    this.#redraw()
  }

  refresh() {
    this.#model.refresh()
    this.#search.refresh()
  }

  get #searching() {
    return this.#search.text !== ''
  }

  get #rows() {
    return (this.#searching ? this.#search : this.#model).rows
  }

  get #index() {
    return this.#rows.findIndex(({ key }) => key === this.selected)
  }

  #searchFor(text) {
    this.#search.ask(text)
    this.#box.scrollTop = 0
    if (text === '') this.show(this.selected)
    this.#redraw()
  }

  #updated(error) {
    this.#error = error
    this.#redraw()
  }

  #redraw() {
    if (this.#drawDue) return
    this.#drawDue = true
    requestAnimationFrame(() => {
      this.#drawDue = false
      this.#view.resize(this.#rows)
      const index = this.#seeking && this.selected !== '' ? this.#index : -1
      if (index >= 0) {
        this.#view.scrollTo(index)
        this.#seeking = false
      }
      this.#view.draw(this.#rows, this.selected, !this.#searching)
      setText(byId('tree-note'), this.#note())
    })
  }

  #note() {
    if (this.#error) return this.#error.message
    if (this.#searching) return this.#search.note
    if (!this.#model.loaded) return 'Loading…'
    return this.#rows.length === 0 ? 'There are no keys yet.' : ''
  }

  async #setOpen(key, open) {
    if (this.#searching) return
    if (!open) this.#model.close(key)
    else if (this.#model.detailsOf(key)?.isBranch !== false) await this.#model.open(key)
    this.#redraw()
  }

  #click({ target }) {
    const key = target.closest('.row')?.dataset.key
    if (key === undefined) return
    const toggles = target.matches('.twisty') || key === this.selected
    if (!target.matches('.twisty')) this.actions.select(key)
    this.#setOpen(key, !(toggles && this.#model.isOpen(key)))
  }

  #moveTo(index) {
    const row = this.#rows[Math.max(0, Math.min(index, this.#rows.length - 1))]
    if (row) this.actions.select(row.key)
  }

  #press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return
    const { selected } = this
    const index = this.#index
    const page = this.#view.rowsPerPage
    const isAbove = this.#rows[index + 1]?.depth > this.#rows[index]?.depth
    const moves = {
      ArrowDown: () => this.#moveTo(index + 1),
      ArrowUp: () => this.#moveTo(index - 1),
      PageDown: () => this.#moveTo(index + page),
      PageUp: () => this.#moveTo(index - page),
      Home: () => this.#moveTo(0),
      End: () => this.#moveTo(Infinity),
    }
    const onRow = {
      ArrowRight: () => (isAbove ? this.#moveTo(index + 1) : this.#setOpen(selected, true)),
      ArrowLeft: () => {
        if (isAbove) this.#setOpen(selected, false)
        else if (!this.#searching && parentOf(selected)) this.actions.select(parentOf(selected))
      },
      Enter: () => this.actions.edit(),
      Delete: () => this.actions.remove(selected),
      Backspace: () => this.actions.remove(selected),
    }
    const act = moves[event.key] ?? (index >= 0 && onRow[event.key])
    if (!act) return
    event.preventDefault()
    act()
  }
}
