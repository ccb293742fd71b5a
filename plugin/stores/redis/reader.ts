import { Batcher, type Job, latestDeadline } from '../../base/batcher'
import { MOST_DUE, type Upcoming } from '../expiry-announcer'
import { isHidden } from '../hidden'
import { decode } from '../record'
import { keysAtOnce } from '../scan-meter'
import type { StoreEntry } from '../store'
import { BIRTH_FIELD, identityOf, STATE_FIELD, type Names } from './format'
import type { Primary } from './primary'
import { script } from './script'

type Found = (StoreEntry | undefined)[]

const LANES = 16
const KEYS_PER_COMMAND = 256

/** As HMGET, for keys of which some are hidden. KEYS ends with the hash of those. */
const READ_BOTH = script(
  String.raw`
local records = {}
for i, key in ipairs(ARGV) do
  records[i] = call('HGET', string.byte(key) == 127 and KEYS[4] or entries, key)
end
return records
`,
  { writes: false },
)

/** Reads keys, with concurrent reads sharing one HMGET. */
export class Reader {
  readonly #batcher: Batcher<readonly string[], Found>

  constructor(
    private readonly primary: Primary,
    private readonly names: Names,
    largest: number,
  ) {
    this.#batcher = new Batcher({
      server: primary.name,
      writes: false,
      lanes: LANES,
      maxCount: Math.min(KEYS_PER_COMMAND, keysAtOnce(largest)),
      maxBytes: Infinity,
      send: (jobs) => this.#send(jobs),
    })
  }

  read(keys: readonly string[], deadline: number): Promise<Found> {
    if (keys.length === 0) return Promise.resolve([])
    return this.#batcher.add(keys, { count: keys.length, bytes: 0 }, deadline)
  }

  /** From the index, which may also name keys that have since become permanent. */
  async upcoming(deadline: number): Promise<Upcoming> {
    const { primary, names } = this
    const now = primary.clock.now()
    const range = (...args: string[]): Promise<string[]> =>
      primary.run(deadline, (connection) =>
        connection.send(['ZRANGE', names.expiries, ...args], deadline),
      )
    const [due, later] = await Promise.all([
      range('-inf', String(now), 'BYSCORE', 'LIMIT', '0', String(MOST_DUE + 1)),
      range(`(${now}`, '+inf', 'BYSCORE', 'LIMIT', '0', '1', 'WITHSCORES'),
    ])
    const nextAt = Number(later[1])
    // Without its last member, the index was evicted.
    return due.length > MOST_DUE || later.length === 0 ? undefined : { due, nextAt }
  }

  close(): void {
    this.#batcher.close()
  }

  async #send(jobs: Job<readonly string[], Found>[]): Promise<void> {
    const command = ['HMGET', this.names.entries, STATE_FIELD, BIRTH_FIELD]
    for (const job of jobs) for (const key of job.input) command.push(key)
    const deadline = latestDeadline(jobs)
    const { keys, hiddenKeys } = this.names
    const records = await this.primary.run(deadline, async (connection) => {
      const { eviction } = this.primary
      const { known } = eviction
      const reading: Promise<(string | null)[]> = command.some(isHidden)
        ? connection.evaluate(READ_BOTH, [...keys, hiddenKeys[0]], command.slice(2), deadline)
        : connection.send(command, deadline)
      const found = await connection.fromPrimary(reading, deadline)
      await eviction.note(connection, known, identityOf(found[0], found[1]), deadline)
      return found
    })
    let next = 2
    for (const job of jobs) {
      job.resolve(
        job.input.map((key) => {
          const record = records[next++]
          return record === null ? undefined : decode(key, record)
        }),
      )
    }
  }
}
