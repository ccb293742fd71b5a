import { ignore } from '../base/awaitable'
import { backoff, type Naps, steadyNow } from '../base/time'
import { isOutage } from '../base/errors'
import type { Mirror } from '../coordination/mirror'
import { SERVICES } from '../coordination/instances'
import { type Line, lineOf } from '../engine/outline'
import { Tree } from '../tree/tree'
import { parseAnnouncement } from './announcement'
import type { Announcement } from './types'

/** What a surveyor needs of its directory. */
interface Directory {
  outline(): Mirror | undefined
  /** A line that the outline lacks. This instance may not have the right to add it. */
  found(line: string, value: unknown): void
  /** About how many instances there are, before any survey has counted them. */
  estimate(): number
}

type Write = (line: string, json: string | undefined) => Promise<void>

/** A survey reads every instance, so at this pace it costs each caller the same in any fleet. */
const PAUSE_PER_INSTANCE_MS = 5000
/** Up to this size, a caller's first survey does not wait. */
const SMALL_FLEET = 16
/** Between two surveys for a message with no provider. It grows while they find nothing. */
const SEARCH_GAP_PER_INSTANCE_MS = 10
const LONGEST_SEARCH_FACTOR = 8
/** A line outlasts its last instance, so that a restart is no news to the whole fleet. */
const LINGER_MS = 60_000

/**
 * Keeps a stored outline true. Each instance adds its own lines. Version 1.0 adds none, and nor does
 * a program that writes below `services` by itself, so a survey of the whole branch adds theirs.
 */
export class Surveyor {
  /** Whether a survey has had its answer, even a refusal. */
  hasSurveyed = false
  readonly #own = new Map<string, Line>()
  #missingSince = new Map<string, number>()
  #size = 0
  #surveying: Promise<boolean | undefined> | undefined
  #searching: Promise<void> | undefined
  #nextSearchAt = 0
  #searchFactor = 1
  #isRepeating = false

  private constructor(
    private readonly tree: Tree,
    private readonly write: Write,
    private readonly naps: Naps,
    private readonly directory: Directory,
  ) {}

  /** None where the outline is not stored, but made from the branch. */
  static of(tree: Tree, naps: Naps, directory: Directory): Surveyor | undefined {
    const dispatcher = Tree.dispatcherOf(tree)
    const { backend, key } = dispatcher.placeOf(SERVICES)
    // An outline would show what a codec may hide.
    const outlines = dispatcher.encodes ? undefined : backend.store?.outlines
    if (!outlines) return undefined
    const write: Write = (line, json) =>
      outlines.write(key, line, json, steadyNow() + dispatcher.timeout)
    return new Surveyor(tree, write, naps, directory)
  }

  async add(key: string, announcement: Announcement): Promise<void> {
    const line = lineOf(key, announcement) as Line
    const isNew = this.directory.outline()?.has(line.name) === false
    this.#own.set(line.name, line)
    // The whole fleet is about to hear of new pins, so it should hear of their rivals too.
    if (isNew) await this.#survey()
    await this.publish()
  }

  /** Writes this instance's lines that the outline lacks. */
  async publish(failures = 0): Promise<void> {
    const outline = this.directory.outline()
    const missing = [...this.#own.values()].filter(({ name }) => outline?.has(name) === false)
    if (this.naps.ended) return
    try {
      await Promise.all(missing.map(({ name, json }) => this.write(name, json)))
    } catch (error) {
      // Without the right to write them, others' surveys do.
      if (!isOutage(error)) return
      void this.naps.take(backoff(failures, 100, 2000)).then(() => this.publish(failures + 1))
    }
  }

  search(): Promise<void> | undefined {
    if (performance.now() < this.#nextSearchAt) return undefined
    return (this.#searching ??= this.#survey().then((added) => {
      this.#searchFactor = added ? 1 : Math.min(2 * this.#searchFactor, LONGEST_SEARCH_FACTOR)
      const gap = Math.max(1, this.#size) * SEARCH_GAP_PER_INSTANCE_MS * this.#searchFactor
      this.#nextSearchAt = performance.now() + gap
      this.#searching = undefined
    }))
  }

  /** For a caller: a provider that the outline lacks may have the same pin as one that it knows. */
  keepSurveying(): void {
    if (!this.#isRepeating) void this.#repeat()
    this.#isRepeating = true
  }

  async #repeat(): Promise<void> {
    if (this.#size === 0 && this.directory.estimate() <= SMALL_FLEET) await this.#survey()
    while (!this.naps.ended) {
      const size = this.#size || this.directory.estimate()
      await this.naps.take(Math.max(1, size) * PAUSE_PER_INSTANCE_MS * (0.5 + Math.random() / 2))
      if (!this.naps.ended) await this.#survey()
    }
  }

  /** Never rejects. */
  #survey(): Promise<boolean | undefined> {
    return (this.#surveying ??= this.#readAll()
      .catch((error: unknown) => void (this.hasSurveyed ||= !isOutage(error)))
      .finally(() => (this.#surveying = undefined)))
  }

  /** Gives whether the outline lacked a line. */
  async #readAll(): Promise<boolean> {
    const { entries } = await this.tree.entries(SERVICES)
    this.#size = entries.length
    this.hasSurveyed = true
    const lines = new Map<string, Line>()
    for (const { key, value } of entries) {
      const line = parseAnnouncement(value) && lineOf(key.slice(SERVICES.length + 1), value)
      if (line) lines.set(line.name, line)
    }
    const listed = new Set(this.directory.outline()?.keys())
    const added = [...lines.values()].filter(({ name }) => !listed.has(name))
    for (const { name, json } of added) {
      this.directory.found(name, JSON.parse(json))
      this.write(name, json).catch(ignore)
    }
    this.#prune([...listed].filter((name) => !lines.has(name) && !this.#own.has(name)))
    return added.length > 0
  }

  #prune(unused: string[]): void {
    const now = performance.now()
    this.#missingSince = new Map(unused.map((name) => [name, this.#missingSince.get(name) ?? now]))
    for (const [name, since] of this.#missingSince)
      if (now - since > LINGER_MS) this.write(name, undefined).catch(ignore)
  }
}
