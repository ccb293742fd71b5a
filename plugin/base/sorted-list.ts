/** A longer run is split in two, so that an insertion moves little. */
const LONGEST_RUN = 256

/** Distinct items in order, as a list of short sorted runs. A B-tree library is a quarter of what a browser may load. */
export class SortedList<T> {
  /** None is empty. */
  readonly #runs: T[][] = []

  constructor(private readonly compare: (a: T, b: T) => number) {}

  get first(): T | undefined {
    return this.#runs[0]?.[0]
  }

  /** The item must not be there yet. */
  add(item: T): void {
    const runs = this.#runs
    if (runs.length === 0) return void runs.push([item])
    const at = this.#runOf(item)
    const run = runs[at]
    run.splice(this.#placeIn(run, item), 0, item)
    // Both halves are made anew, since an array keeps the room that it once needed.
    if (run.length > LONGEST_RUN)
      runs.splice(at, 1, run.slice(0, LONGEST_RUN / 2), run.slice(LONGEST_RUN / 2))
  }

  /** The item must be there. */
  delete(item: T): void {
    const at = this.#runOf(item)
    const run = this.#runs[at]
    if (run.length === 1) this.#runs.splice(at, 1)
    else run.splice(this.#placeIn(run, item), 1)
  }

  /** Visits the items at and after `start`, until `visit` answers true. */
  forwards(start: T, visit: (item: T) => boolean): void {
    const runs = this.#runs
    let at = this.#runOf(start)
    for (let i = this.#placeIn(runs[at] ?? [], start); at < runs.length; at++, i = 0)
      for (const run = runs[at]; i < run.length; i++) if (visit(run[i])) return
  }

  /** Visits the items before `end`, or all, last first, until `visit` answers true. */
  backwards(end: T | undefined, visit: (item: T) => boolean): void {
    const runs = this.#runs
    let at = end === undefined ? runs.length - 1 : this.#runOf(end)
    let i = end === undefined ? runs[at]?.length : this.#placeIn(runs[at] ?? [], end)
    for (; at >= 0; i = runs[--at]?.length) while (i-- > 0) if (visit(runs[at][i])) return
  }

  /** The last run that begins at or before the item, or else the first. */
  #runOf(item: T): number {
    const runs = this.#runs
    let low = 0
    let high = runs.length - 1
    while (low < high) {
      const middle = (low + high + 1) >> 1
      if (this.compare(runs[middle][0], item) <= 0) low = middle
      else high = middle - 1
    }
    return low
  }

  /** The index of the first item that is not before this one. */
  #placeIn(run: T[], item: T): number {
    let low = 0
    let high = run.length
    while (low < high) {
      const middle = (low + high) >> 1
      if (this.compare(run[middle], item) < 0) low = middle + 1
      else high = middle
    }
    return low
  }
}
