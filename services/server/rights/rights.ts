import { isAtOrBelow, ROOT } from '../../../plugin/internal'

/** In a token's list of pins, it allows all. */
export const ANY_PIN = '*'

/** The branches that a caller may read and write. A branch covers its key and all below it. */
export class Rights {
  static readonly NONE = new Rights([], [])
  static readonly READ_ALL = new Rights([ROOT], [])
  static readonly ALL = new Rights([], [ROOT])

  /** With those that it may write. No branch in either list lies inside another. */
  readonly read: readonly string[]
  readonly write: readonly string[]

  constructor(
    read: readonly string[],
    write: readonly string[],
    /** Those that it may announce, where its entry lists them. */
    readonly pins?: readonly string[],
  ) {
    this.read = outermost([...read, ...write])
    this.write = outermost(write)
  }

  get writesAnything(): boolean {
    return this.write.length > 0
  }

  mayRead(key: string): boolean {
    return this.read.some((branch) => isAtOrBelow(key, branch))
  }

  mayWrite(key: string): boolean {
    return this.write.some((branch) => isAtOrBelow(key, branch))
  }

  /** What it may read of a branch that it may not read whole. */
  readableIn(branch: string): string[] {
    return this.read.filter((each) => isAtOrBelow(each, branch))
  }

  equals(other: Rights): boolean {
    return JSON.stringify(this) === JSON.stringify(other)
  }
}

function outermost(branches: readonly string[]): string[] {
  const all = [...new Set(branches)].sort()
  return all.filter((key) => !all.some((other) => other !== key && isAtOrBelow(key, other)))
}
