const STAR = -1
const ANYTHING = -2
/** Where `**` is a whole segment, it may also stand for no segment at all. */
const OPTIONAL_SEGMENTS = -3
const SLASH = 0x2f

export interface Glob {
  /** What every match starts with. */
  prefix: string
  matches(key: string): boolean
}

export function escapeGlob(text: string): string {
  return text.replace(/[\\*]/g, '\\$&')
}

/**
 * `*` stays inside a segment, `**` crosses them, and a backslash escapes `*` and itself. All
 * states advance together, so a match costs at most the glob's length times the key's.
 */
export function compileGlob(glob: string): Glob {
  const tokens = tokenize(glob)
  const firstWildcard = tokens.findIndex((token) => token < 0)
  const rest = firstWildcard < 0 ? [] : tokens.splice(firstWildcard)
  const prefix = tokens.map((unit) => String.fromCharCode(unit)).join('')
  if (rest.length === 1 && rest[0] === ANYTHING) {
    return { prefix, matches: (key) => key.startsWith(prefix) }
  }
  let live = new Uint8Array(rest.length + 1)
  let next = new Uint8Array(rest.length + 1)

  function matches(key: string): boolean {
    if (!key.startsWith(prefix)) return false
    live.fill(0)[0] = 1
    for (let at = prefix.length; ; at++) {
      skipWildcards(rest, live)
      if (at === key.length) return live[rest.length] === 1
      if (!advance(rest, live, next.fill(0), key.charCodeAt(at))) return false
      ;[live, next] = [next, live]
    }
  }
  return { prefix, matches }
}

function skipWildcards(tokens: number[], live: Uint8Array): void {
  for (let i = 0; i < tokens.length; i++) {
    if (live[i] === 0 || tokens[i] >= 0) continue
    live[i + 1] = 1
    if (tokens[i] === OPTIONAL_SEGMENTS) live[i + 3] = 1
  }
}

function advance(tokens: number[], live: Uint8Array, next: Uint8Array, unit: number): boolean {
  let alive = 0
  for (let i = 0; i < tokens.length; i++) {
    if (live[i] === 0) continue
    if (tokens[i] === unit) alive = next[i + 1] = 1
    else if (tokens[i] === ANYTHING || (tokens[i] === STAR && unit !== SLASH)) alive = next[i] = 1
  }
  return alive === 1
}

function tokenize(glob: string): number[] {
  const tokens: number[] = []
  for (const { 0: text, index } of glob.matchAll(/\\[\\*]|\*+|[^]/g)) {
    if (text[0] !== '*') tokens.push(text.charCodeAt(text.length - 1))
    else if (text.length === 1) tokens.push(STAR)
    else {
      const wholeSegment =
        (index === 0 || glob[index - 1] === '/') && glob[index + text.length] === '/'
      if (wholeSegment) tokens.push(OPTIONAL_SEGMENTS)
      tokens.push(ANYTHING)
    }
  }
  return tokens
}
