import { invalidArgument, unanswered } from '../base/errors'
import { ANY, BOOLEAN, checkOptions, POSITIVE_INTEGER, type Rule } from '../base/option-rules'
import { type Duration, parseDuration, sleep } from '../base/time'
import { openBackend } from '../setup/open'
import { isStore, type Options, parseOptions } from '../setup/options'
import type { StoreSections } from '../setup/kind'
import { STORES } from '../setup/kinds'
import { sectionsOf } from '../setup/schemes'
import type { RemovalReason, Store, StoreEntry, StoreSink } from '../stores/store'
import { withWallDeadlines } from '../stores/with-deadlines'

/** What goes wrong with a store's calls. */
export interface Faults {
  /** How long each call waits. */
  delay?: Duration
  /** How long each read or new watch waits, in place of `delay`. */
  readDelay?: Duration
  /** How long each write waits, in place of `delay`. */
  writeDelay?: Duration
  /** The most that each call waits on top of that, at random. */
  jitter?: Duration
  /** The share of calls, from 0 to 1, that fail with `unavailable` and change nothing. */
  failureRate?: number
  /** The share of writes, from 0 to 1, that take effect and fail with `outcome_unknown`. */
  lostReplyRate?: number
  /** Every call fails, and watchers are stale until it ends. */
  down?: boolean
  /** The same seed gives the same faults. The default is 1. */
  seed?: number
}

/** A store whose faults a test can change while it runs. */
export interface FaultyStore extends Store {
  /** Replaces the faults; `{}` ends them all. */
  setFaults(faults: Faults): void
}

const RATE: Rule = [
  'a number from 0 to 1',
  (given) => typeof given === 'number' && given >= 0 && given <= 1,
]
const RULES = {
  delay: ANY,
  readDelay: ANY,
  writeDelay: ANY,
  jitter: ANY,
  failureRate: RATE,
  lostReplyRate: RATE,
  down: BOOLEAN,
  seed: POSITIVE_INTEGER,
}

function parseFaults(
  given: Faults,
): Faults & Record<'readDelay' | 'writeDelay' | 'jitter', number> & { random: () => number } {
  const { jitter = 0, seed = 1, ...rest } = checkOptions<Faults>(given, RULES, 'faults')
  const delay = parseDuration(rest.delay ?? 0, 'delay')
  let state = BigInt(seed)
  // A linear congruential generator, of which only the high bits are any good.
  const random = (): number =>
    Number(
      (state = BigInt.asUintN(64, state * 6364136223846793005n + 1442695040888963407n)) >> 32n,
    ) /
    2 ** 32
  return {
    ...rest,
    readDelay: parseDuration(rest.readDelay ?? delay, 'readDelay'),
    writeDelay: parseDuration(rest.writeDelay ?? delay, 'writeDelay'),
    jitter: parseDuration(jitter, 'jitter'),
    random,
  }
}

/** The options that open a store. The others act above it, so they belong to `connect`. */
type StoreOptions = Required<Pick<Options, 'store'>> &
  Pick<Options, 'timeout' | 'protocols' | keyof StoreSections>

const STORE_RULES = {
  store: ANY,
  timeout: ANY,
  protocols: ANY,
  ...sectionsOf<StoreSections, Rule>(STORES, ANY),
}

async function openStore(given: string | StoreOptions | Store): Promise<Store> {
  if (isStore(given)) return given
  const options = typeof given === 'string' ? { store: given } : given
  if (!options?.store) {
    throw invalidArgument('withFaults first takes a store, its URL, or options with a "store".')
  }
  const settings = parseOptions(checkOptions<StoreOptions>(options, STORE_RULES, 'withFaults'))
  const backend = await openBackend(settings.store, settings)
  if (backend.store) return withWallDeadlines(backend.store)
  await backend.close()
  throw invalidArgument(
    "A registry service is no store. Add the faults to the service's own store.",
  )
}

/** Wraps a store, given as an object, a URL or options, for use as the `store` option. */
export async function withFaults(
  given: string | StoreOptions | Store,
  initial: Faults = {},
): Promise<FaultyStore> {
  let faults = parseFaults(initial)
  const store = await openStore(given)
  const relays = new Set<Relay>()

  async function suffer(deadline: number, delay = faults.readDelay): Promise<void> {
    const { jitter, failureRate = 0, random } = faults
    const [wait, fails] = [delay + random() * jitter, random() < failureRate]
    const left = deadline - Date.now()
    if (wait > 0) await sleep(Math.min(wait, left))
    if (wait >= left || fails || faults.down)
      throw unanswered('The store failed, as this test asked', false)
  }

  return {
    exclusive: store.exclusive,
    clock: store.clock,
    read: (keys, deadline) => suffer(deadline).then(() => store.read(keys, deadline)),
    scan: (scan, deadline) => suffer(deadline).then(() => store.scan(scan, deadline)),
    async commit(commit, deadline) {
      const lost = faults.random() < (faults.lostReplyRate ?? 0)
      await suffer(deadline, faults.writeDelay)
      const result = await store.commit(commit, deadline)
      if (lost) throw unanswered("The store's answer was lost, as this test asked", true)
      return result
    },
    async watch(key, sink, deadline) {
      await suffer(deadline)
      const relay = new Relay(sink)
      const stop = await store.watch(key, relay, deadline)
      relays.add(relay)
      return () => relays.delete(relay) && stop()
    },
    close: () => store.close(),
    stats: (reset) => store.stats?.(reset) ?? {},
    setFaults(next) {
      faults = parseFaults(next)
      for (const relay of relays) relay.cut(faults.down === true)
    },
  }
}

/** Passes a store's reports on. Through an outage it keeps the state, and then tells it whole. */
class Relay implements StoreSink {
  #state = new Map<string, StoreEntry>()
  #isCut = false

  constructor(private readonly sink: StoreSink) {}

  cut(isCut: boolean): void {
    if (this.#isCut === isCut) return
    this.#isCut = isCut
    if (isCut) this.sink.stale()
    else this.sink.reset([...this.#state.values()])
  }

  reset(entries: readonly StoreEntry[]): void {
    this.#state = new Map(entries.map((entry) => [entry.key, entry]))
    if (!this.#isCut) this.sink.reset(entries)
  }

  set(entry: StoreEntry): void {
    this.#state.set(entry.key, entry)
    if (!this.#isCut) this.sink.set(entry)
  }

  remove(key: string, reason?: RemovalReason): void {
    this.#state.delete(key)
    if (!this.#isCut) this.sink.remove(key, reason)
  }

  stale(): void {
    this.sink.stale()
  }
}
