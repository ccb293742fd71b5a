/* The contract in its plainest form. It shares no code with the engine, so that it can judge it. */

export interface Stored {
  value: unknown
  meta?: object
  mortal: boolean
}

/** Arguments as the generator makes them: keys are in their one spelling. */
export interface Args {
  key: string
  keys?: string[]
  entries?: Args[]
  ops?: (Args & { cmd: 'set' | 'remove' })[]
  value?: unknown
  meta?: object
  /** 1 stands for a key that has expired by the next command. */
  ttl?: 0 | 1 | '1h'
  keepTtl?: boolean
  recurse?: boolean
  reverse?: boolean
  by?: number
  match?: string
  from?: string
  to?: string
}

export function treeOrder(a: string, b: string): number {
  const hex = (char: string): string => Number(char.codePointAt(0)).toString(16).padStart(6, '0')
  const [left, right] = [a, b].map((key) => Array.from(key.replaceAll('/', '\0'), hex).join(''))
  return left < right ? -1 : Number(left > right)
}

export function within(key: string, branch: string): boolean {
  return branch === '' || `${key}/`.startsWith(`${branch}/`)
}

function matches(key: string, glob = '**'): boolean {
  const source = glob.replace(/\*+/g, (stars) => (stars.length > 1 ? '.*' : '[^/]*'))
  return new RegExp(`^${source}$`, 'u').test(key)
}

export class Model {
  readonly tree = new Map<string, Stored>()

  set({ key, value, meta, ttl, keepTtl }: Args): void {
    const kept = keepTtl ? this.tree.get(key) : undefined
    if (!kept && ttl === 1) this.tree.delete(key)
    else this.tree.set(key, { value, meta, mortal: kept ? kept.mortal : ttl === '1h' })
  }

  remove({ key, recurse }: Args): void {
    for (const each of this.tree.keys()) {
      if (recurse ? within(each, key) : each === key) this.tree.delete(each)
    }
  }

  list({ key, recurse }: Args): string[] {
    const names = new Set<string>()
    for (const each of this.tree.keys()) {
      if (each === key || !within(each, key)) continue
      const segments = each.slice(key === '' ? 0 : key.length + 1).split('/')
      for (let depth = 1; depth <= (recurse ? segments.length : 1); depth++) {
        names.add(segments.slice(0, depth).join('/'))
      }
    }
    return [...names].sort((a, b) => a.split('/').length - b.split('/').length || treeOrder(a, b))
  }

  keys({ key, match, from, to, reverse }: Args): string[] {
    const keys = [...this.tree.keys()]
      .filter((each) => within(each, key) && matches(each, match))
      .filter((each) => (!from || treeOrder(each, from) >= 0) && (!to || treeOrder(each, to) < 0))
      .sort(treeOrder)
    return reverse ? keys.reverse() : keys
  }
}
