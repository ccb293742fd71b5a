/** One key, as a file with nested objects has it. */
export interface Placed {
  /** How many of the objects around the key before it are still open. */
  kept: number
  /** The objects to open inside those, and then the key's own name. */
  names: string[]
}

/** Places keys that come in tree order. */
export class Nesting {
  #open: string[] = []
  /** The earlier keys that the next one may lie below, the nearest last. */
  readonly #above: string[] = []

  /** A name holds a value or an object. So what is below a key with a value gets a name such as `a/b`. */
  place(key: string): Placed {
    const above = this.#above
    while (above.length > 0 && !key.startsWith(`${above.at(-1)}/`)) above.pop()
    const names: string[] = []
    let start = 0
    for (let end = key.indexOf('/'); end >= 0; end = key.indexOf('/', end + 1)) {
      if (above.some(({ length }) => length === end)) continue
      names.push(key.slice(start, end))
      start = end + 1
    }
    above.push(key)
    let kept = 0
    while (kept < names.length && names[kept] === this.#open[kept]) kept++
    this.#open = names
    return { kept, names: [...names.slice(kept), key.slice(start)] }
  }
}
