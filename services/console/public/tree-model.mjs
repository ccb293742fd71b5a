import { call, callEach, failure, session } from './api.mjs'
import { onRenewal, serviceNow } from './clock.mjs'
import { paced } from './pace.mjs'
import { preview } from './values.mjs'

/**
 * @typedef {object} Row
 * @property {string} key
 * @property {string} name
 * @property {number} depth
 * @property {number} place Among its siblings, from 0.
 * @property {number} siblings
 */

const ROOT = ''
const MOST_DETAILS = 2000
/** A key this near its end is asked about again, since it may have been renewed. */
const ENDING_MS = 5000

const childOf = (branch, name) => (branch === ROOT ? name : `${branch}/${name}`)
export const parentOf = (key) => key.slice(0, Math.max(0, key.lastIndexOf('/')))

/** What the console knows of the tree: the names in open branches, and details of rows in sight. */
export class TreeModel {
  /** The sorted names in each open branch. */
  #open = new Map([[ROOT, []]])
  #staleBranches = new Set([ROOT])
  #listing = new Set()
  /** @type {Map<string, { isBranch: boolean, preview: string, expiresAt?: number }>} */
  #details = new Map()
  #freshDetails = new Set()
  #inSight = []
  #rows
  #list
  #describe
  /** False until the root has been read. */
  loaded = false

  /** @param {(error?: Error) => void} onUpdate */
  constructor(onUpdate) {
    this.#list = paced(() => this.#listStale(), onUpdate)
    this.#describe = paced(() => this.#describeInSight(), onUpdate)
    onRenewal(() => {
      const isEnding = (key) => this.#details.get(key)?.expiresAt - serviceNow() < ENDING_MS
      for (const key of this.#inSight.filter(isEnding)) this.#freshDetails.delete(key)
      this.look(this.#inSight)
    })
  }

  /** @returns {Row[]} */
  get rows() {
    return (this.#rows ??= this.#flatten(ROOT, 0, []))
  }

  detailsOf(key) {
    return this.#details.get(key)
  }

  isOpen(key) {
    return this.#open.has(key)
  }

  /** Does not wait its turn: someone is looking. */
  async open(key) {
    if (this.#open.has(key)) return
    this.#open.set(key, [])
    await this.#read(key).catch(this.#list)
  }

  close(key) {
    for (const branch of this.#open.keys())
      if (branch === key || branch.startsWith(`${key}/`)) this.#open.delete(branch)
    this.#rows = undefined
  }

  /** Opens the branches above a key. */
  async reveal(key) {
    const opening = []
    for (let at = parentOf(key); at !== ROOT; at = parentOf(at)) opening.push(this.open(at))
    await Promise.all(opening)
  }

  /** Asks for the details of these keys, and of no others. */
  look(keys) {
    this.#inSight = keys
    if (keys.some((key) => !this.#freshDetails.has(key))) this.#describe()
  }

  changed({ type, key }) {
    for (let at = key; at !== ROOT; at = parentOf(at)) {
      const branch = parentOf(at)
      if (at === key || type === 'remove' || !this.#details.get(at)?.isBranch)
        this.#freshDetails.delete(at)
      if (!this.#open.has(branch)) continue
      // Only the service knows whether a removal emptied a branch.
      if (type === 'remove' || this.#listing.has(branch)) this.#staleBranches.add(branch)
      else this.#insert(this.#open.get(branch), at.slice(at.lastIndexOf('/') + 1))
    }
    if (this.#staleBranches.size > 0) this.#list()
  }

  refresh() {
    this.#freshDetails.clear()
    this.#staleBranches = new Set(this.#open.keys())
    this.#list()
  }

  #insert(names, name) {
    let [low, high] = [0, names.length]
    while (low < high) {
      const middle = (low + high) >> 1
      if (precedes(names[middle], name)) low = middle + 1
      else high = middle
    }
    if (names[low] === name) return
    names.splice(low, 0, name)
    this.#rows = undefined
  }

  #flatten(branch, depth, rows) {
    const names = this.#open.get(branch)
    names.forEach((name, place) => {
      const key = childOf(branch, name)
      rows.push({ key, name, depth, place, siblings: names.length })
      if (this.#open.has(key)) this.#flatten(key, depth + 1, rows)
    })
    return rows
  }

  async #listStale() {
    const due = [...this.#staleBranches].filter((branch) => !this.#listing.has(branch))
    await Promise.all(due.map((branch) => this.#read(branch)))
  }

  async #read(branch) {
    this.#staleBranches.delete(branch)
    if (!this.#open.has(branch)) return
    this.#listing.add(branch)
    try {
      const { keys } = await call('list', { key: branch })
      if (this.#open.has(branch)) this.#open.set(branch, keys)
      if (branch === ROOT) this.loaded = true
      this.#rows = undefined
    } catch (error) {
      this.#staleBranches.add(branch)
      throw error
    } finally {
      this.#listing.delete(branch)
    }
    if (this.#staleBranches.has(branch)) this.#list()
  }

  async #describeInSight() {
    if (this.#details.size > MOST_DETAILS) {
      const kept = this.#inSight.filter((key) => this.#details.has(key))
      this.#details = new Map(kept.map((key) => [key, this.#details.get(key)]))
      this.#freshDetails.clear()
    }
    const keys = this.#inSight.filter((key) => !this.#freshDetails.has(key))
    // Before the read, so that a change during it makes the key stale again.
    for (const key of keys) this.#freshDetails.add(key)
    // Asking for the others would fill the service's audit with refusals.
    const readable = keys.filter(session.mayRead)
    try {
      const [infos, lists] = await Promise.all([
        callEach(
          'info',
          readable.map((key) => ({ key, peek: true })),
        ),
        callEach(
          'list',
          keys.map((key) => ({ key, limit: 1 })),
        ),
      ])
      const infoOf = (key) => infos[readable.indexOf(key)] ?? { reply: {} }
      keys.forEach((key, i) => this.#details.set(key, toDetails(infoOf(key), lists[i])))
    } catch (error) {
      for (const key of keys) this.#freshDetails.delete(key)
      throw error
    }
  }
}

function toDetails({ reply: info, error }, list) {
  if (error?.code === 'unavailable') throw failure(error.code, error.message)
  return {
    isBranch: list.reply?.keys.length > 0,
    preview: error ? `(${error.code})` : info.found ? preview(info.value, info.meta) : '',
    expiresAt: info?.expiresAt,
  }
}

/** By code point, as the service sorts. `<` compares UTF-16 units. */
function precedes(a, b) {
  let i = 0
  while (i < a.length && a[i] === b[i]) i++
  return (a.codePointAt(i) ?? -1) < (b.codePointAt(i) ?? -1)
}
