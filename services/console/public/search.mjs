import { call } from './api.mjs'
import { counted } from './dom.mjs'
import { paced } from './pace.mjs'

const MOST_MATCHES = 200

/** The keys that hold a text or match a glob. The service looks, so closed branches count too. */
export class Search {
  text = ''
  /** @type {import('./tree-model.mjs').Row[]} */
  rows = []
  note = ''
  #found = new Set()
  #run

  /** @param {(error?: Error) => void} onUpdate */
  constructor(onUpdate) {
    this.#run = paced(() => this.#find(), onUpdate)
  }

  ask(text) {
    this.text = text
    this.note = 'Searching…'
    if (text === '') this.rows = []
    this.refresh()
  }

  changed({ type, key }) {
    const mayMatch = this.text.includes('*') || key.includes(this.text)
    if (mayMatch && (type === 'remove' || !this.#found.has(key))) this.refresh()
  }

  refresh() {
    if (this.text !== '') this.#run()
  }

  async #find() {
    const { text } = this
    if (text === '') return
    const match = text.includes('*') ? text : `**${text.replaceAll('\\', '\\\\')}**`
    const { entries, cursor } = await call('entries', { match, limit: MOST_MATCHES })
    if (text !== this.text) return
    const siblings = entries.length
    this.#found = new Set(entries.map(({ key }) => key))
    this.rows = entries.map(({ key }, place) => ({ key, name: key, depth: 0, place, siblings }))
    if (cursor) this.note = `The first ${MOST_MATCHES} matches. Type more to narrow them.`
    else if (siblings > 0) this.note = `${counted(siblings, 'key')} found.`
    else this.note = 'No key matches. Case counts; * stays in a segment, and ** crosses them.'
  }
}
