import { invalidArgument, quote } from '../../base/errors'
import { compileGlob, escapeGlob, type Glob } from '../../base/glob'
import { isAtOrBelow, isKey, parentOf, prefixOf, ROOT, spelled } from '../../base/keys'
import { ANY, checkOptions } from '../../base/option-rules'
import { type Duration, parseDuration } from '../../base/time'
import { isRecord } from '../../base/values'
import { MOST_CHANGES, type Terms } from './format'

/**
 * For each glob, how many changes of a matching key are kept; 0 keeps none, whatever else matches.
 * `keepRemoved` is how long a removed key's history stays. The default is 30 days.
 */
export type HistoryOptions = Record<string, number | { changes: number; keepRemoved?: Duration }>

interface Rule extends Terms {
  glob: Glob
  /** Whether it matches all that begins with its prefix. */
  isWhole: boolean
}

/** Which keys have a history, and how much of one. */
export class Policy {
  /** A mounted store knows as `inner…` the keys that the rules know as `outer…`. */
  constructor(
    private readonly rules: readonly Rule[] = [],
    private readonly inner = '',
    private readonly outer = '',
  ) {}

  static from(options: HistoryOptions, namespace: string): Policy {
    return new Policy(Object.entries(options).map((rule) => parseRule(...rule, namespace)))
  }

  /** For the store that is mounted at this full key. */
  within(mount: string, namespace: string): Policy {
    return new Policy(this.rules, prefixOf(namespace), prefixOf(mount))
  }

  /** Without the rules that lie wholly in one of these mounts. */
  without(mounts: string[]): Policy {
    const isOwn = ({ glob }: Rule): boolean =>
      !mounts.some((mount) => glob.prefix.startsWith(prefixOf(mount)))
    return new Policy(this.rules.filter(isOwn), this.inner, this.outer)
  }

  get shortestKeep(): number {
    return Math.min(...this.rules.map(({ keepRemoved }) => keepRemoved))
  }

  /** `otherwise` is for a key that no rule matches. */
  termsOf(key: string, otherwise?: Terms): Terms | undefined {
    const full = this.#toOuter(key)
    let terms: Terms | undefined
    for (const { glob, keep, keepRemoved } of this.rules) {
      if (!glob.matches(full)) continue
      if (keep === 0) return undefined
      terms = {
        keep: Math.max(keep, terms?.keep ?? 0),
        keepRemoved: Math.max(keepRemoved, terms?.keepRemoved ?? 0),
      }
    }
    return terms ?? otherwise
  }

  /** The branches, none inside another, that hold every key below `branch` which has a history. */
  stemsIn(branch: string): string[] {
    const start = this.#toOuter(prefixOf(branch))
    const stems = new Set<string>()
    for (const { glob, keep, isWhole } of this.rules) {
      const covers = start.startsWith(glob.prefix)
      if (keep === 0 && covers && isWhole) return []
      if (keep === 0 || !(covers || glob.prefix.startsWith(start))) continue
      const named = covers ? ROOT : parentOf(glob.prefix.slice(start.length))
      stems.add(isKey(named) ? prefixOf(branch) + named : branch)
    }
    const all = [...stems]
    return all.filter((stem) => !all.some((other) => other !== stem && isAtOrBelow(stem, other)))
  }

  #toOuter(key: string): string {
    return this.inner === this.outer ? key : this.outer + key.slice(this.inner.length)
  }
}

function parseRule(text: string, given: unknown, namespace: string): Rule {
  const name = `history.${text}`
  const pattern = spelled(text)
  if (!isKey(pattern))
    throw invalidArgument(`The option ${quote(name)} must be named by a glob, such as config/**.`)
  const { changes, keepRemoved = '30d' } = isRecord(given)
    ? checkOptions<Record<string, unknown>>(given, { changes: ANY, keepRemoved: ANY }, name)
    : { changes: given }
  const keep = changes as number
  if (!Number.isInteger(keep) || keep < 0 || keep > MOST_CHANGES) {
    throw invalidArgument(
      `The option ${quote(name)} must be a number of changes from 0 to ${MOST_CHANGES}, ` +
        'or { changes, keepRemoved }.',
    )
  }
  const stay = `The option ${quote(`${name}.keepRemoved`)}`
  const ms = parseDuration(keepRemoved, stay)
  if (ms === 0) throw invalidArgument(`${stay} must be above 0.`)
  const glob = compileGlob(escapeGlob(prefixOf(namespace)) + pattern)
  return { glob, keep, keepRemoved: ms, isWhole: /^[^*]*\*\*$/.test(pattern) }
}
