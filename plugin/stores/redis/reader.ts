import { Batcher, type Job, latestDeadline } from '../../base/batcher'
import type { StoreEntry } from '../store'
import { decode, type Names } from './format'
import type { Primary } from './primary'

type Found = (StoreEntry | undefined)[]

const LANES = 16
const KEYS_PER_COMMAND = 256

/** Reads keys, with concurrent reads sharing one HMGET. */
export class Reader {
  readonly #batcher: Batcher<readonly string[], Found>

  constructor(
    private readonly primary: Primary,
    private readonly names: Names,
  ) {
    this.#batcher = new Batcher({
      server: primary.name,
      writes: false,
      lanes: LANES,
      maxCount: KEYS_PER_COMMAND,
      maxBytes: Infinity,
      send: (jobs) => this.#send(jobs),
    })
  }

  read(keys: readonly string[], deadline: number): Promise<Found> {
    if (keys.length === 0) return Promise.resolve([])
    return this.#batcher.add(keys, { count: keys.length, bytes: 0 }, deadline)
  }

  close(): void {
    this.#batcher.close()
  }

  async #send(jobs: Job<readonly string[], Found>[]): Promise<void> {
    const command = ['HMGET', this.names.entries]
    for (const job of jobs) for (const key of job.input) command.push(key)
    const deadline = latestDeadline(jobs)
    const records = await this.primary.run(deadline, (connection) =>
      connection.send<(string | null)[]>(command, deadline),
    )
    let next = 0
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
