import { type Awaitable, ignore, isPromise } from '../../base/awaitable'
import { prefixOf } from '../../base/keys'
import { byDeadline, steadyNow } from '../../base/time'
import type { StoreSink } from '../../stores/store'
import type { Backend } from '../backend'

/** Beyond this many branches, one watch of the whole namespace takes their place. */
const MOST_BRANCHES = 16
/** A read waits this long for a new watch, so that the next read is a hit. */
const PATIENCE_MS = 500
const RETRY_MS = 5000

/**
 * The versions in one branch, as its watch last told them. A watch may skip a value that came and
 * went, so an answer is trusted only while the watch names that very version.
 */
export class Witness {
  /** While the watch is starting. It never rejects. */
  starting: Promise<unknown> | undefined
  #versions: Map<string, number> | undefined
  #stop: (() => void) | undefined
  #retryAt = 0
  #isStale = false
  #isClosed = false

  constructor(
    private readonly watch: (sink: StoreSink) => Awaitable<() => void>,
    private readonly onGap: () => void,
  ) {}

  /** 0 is the version of a key without a value. */
  confirms(key: string, version: number): boolean {
    return this.#versions !== undefined && (this.#versions.get(key) ?? 0) === version
  }

  start(): void {
    if (this.#retryAt > steadyNow()) return
    this.#retryAt = Infinity
    const started = this.#open()
    if (this.#versions) return
    this.starting = byDeadline(started, steadyNow() + PATIENCE_MS, () => new Error(), true)
      .catch(ignore)
      .then(() => (this.starting = undefined))
  }

  close(): void {
    this.#isClosed = true
    this.#versions = undefined
    this.#stop?.()
  }

  async #open(): Promise<void> {
    try {
      const stop = this.watch(this.#sink())
      this.#stop = isPromise(stop) ? await stop : stop
      if (this.#isClosed) this.close()
    } catch {
      // Until then, reads go to the store.
      this.#versions = undefined
      this.#retryAt = steadyNow() + RETRY_MS
    }
  }

  #sink(): StoreSink {
    return {
      reset: (entries) => {
        // A store that began again may have given an old version to a new value.
        if (this.#isStale) this.onGap()
        this.#isStale = false
        this.#versions = new Map(entries.map(({ key, version }) => [key, version]))
      },
      set: ({ key, version }) => this.#versions?.set(key, version),
      remove: (key) => this.#versions?.delete(key),
      stale: () => (this.#isStale = true),
    }
  }
}

/** A watch for each top branch that is read, so that a large or busy branch beside them costs nothing. */
export class Witnesses {
  readonly #byBranch = new Map<string, Witness>()

  constructor(
    private readonly backend: Backend,
    private readonly namespace: string,
    private readonly timeout: number,
    private readonly onGap: () => void,
  ) {}

  of(key: string): Witness {
    const slash = key.indexOf('/', prefixOf(this.namespace).length)
    const branch = slash < 0 ? key : key.slice(0, slash)
    const witness =
      this.#byBranch.get(this.namespace) ?? this.#byBranch.get(branch) ?? this.#add(branch)
    witness.start()
    return witness
  }

  close(): void {
    for (const witness of this.#byBranch.values()) witness.close()
    this.#byBranch.clear()
  }

  #add(wanted: string): Witness {
    const isFull = this.#byBranch.size === MOST_BRANCHES
    if (isFull) this.close()
    const branch = isFull ? this.namespace : wanted
    const witness = new Witness(
      (sink) => this.backend.watch(branch, sink, steadyNow() + this.timeout),
      this.onGap,
    )
    this.#byBranch.set(branch, witness)
    return witness
  }
}
