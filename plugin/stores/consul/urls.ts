/** What 1.21.5 refuses. */
const STRICT = /[^\w,./\-?&=]|\.\./
/** What later versions may refuse. */
const LAX = /^ | $|%|\.\./

/**
 * Which names this Consul takes in a URL, as far as its refusals have shown. It stores any name, and
 * a transaction takes any.
 */
export class Urls {
  #refused: RegExp | undefined

  mayTake(name: string): boolean {
    return !this.#refused?.test(name)
  }

  /** Which characters beyond ASCII it takes depends on the Go release that built it. */
  isLikely(name: string): boolean {
    return !/[^ -~]/.test(name) && this.mayTake(name)
  }

  /** The longest start of a name that it is likely to take. */
  startOf(name: string): string {
    const ascii = name.replace(/[^ -~].*/s, '')
    const end = this.#refused?.exec(ascii)?.index
    // A dot at the end could make a "." or ".." segment.
    return ascii.slice(0, end).replace(/[. ]+$/, '')
  }

  /** Gives whether this answer of Consul's refuses a name. */
  learnFrom(text: string): boolean {
    if (!text.startsWith('invalid key name')) return false
    this.#refused = text.includes('should respect') ? STRICT : (this.#refused ?? LAX)
    return true
  }
}

/** Whether every version takes it. */
export function fitsEveryUrl(name: string): boolean {
  return !STRICT.test(name)
}
