import { Batcher } from '../../base/batcher'
import { prefixOf, ROOT } from '../../base/keys'
import { readTooLarge } from '../../base/limits'
import { isHidden } from '../hidden'
import { stretchOf } from '../key-order'
import { decode } from '../record'
import type { StoreEntry, StoreScan } from '../store'
import { Setback } from './failures'
import { type Names, toPlace } from './format'
import type { Primary } from './primary'
import { SCAN } from './scan-script'
import type { Writer } from './writer'

export interface Snapshot {
  entries: StoreEntry[]
  /** The stamp of the tree's last change before it was read. */
  stamp: number
}

type Reply = [stamp: number, identity: string, ...keysAndRecords: string[]]

/** Scans that are under way together share a write to the socket. */
const LANES = 64
const TOO_LARGE = -2

/** Reads stretches of the tree by its index, at a cost that follows what is returned. */
export class Scanner {
  readonly #batcher: Batcher<StoreScan, Snapshot>

  constructor(
    private readonly primary: Primary,
    private readonly names: Names,
    private readonly writer: Writer,
    /** The most bytes of one scan. */
    private readonly largest: number,
  ) {
    this.#batcher = new Batcher({
      server: primary.name,
      writes: false,
      lanes: LANES,
      maxCount: 1,
      maxBytes: Infinity,
      send: async ([job]) => job.resolve(await this.#fetch(job.input, job.deadline)),
    })
  }

  scan(scan: StoreScan, deadline: number): Promise<Snapshot> {
    return this.#batcher.add(scan, { count: 1, bytes: 0 }, deadline)
  }

  close(): void {
    this.#batcher.close()
  }

  #fetch(scan: StoreScan, deadline: number): Promise<Snapshot> {
    return this.primary.run(deadline, async (connection) => {
      const args = toArguments(scan, this.largest, deadline + connection.clockOffset)
      const keys = isHidden(scan.key) ? this.names.hiddenKeys : this.names.keys
      const { eviction } = this.primary
      const { known } = eviction
      const scanning = connection.evaluate<Reply>(SCAN, keys, args, deadline)
      const reply = await connection.fromPrimary(scanning, deadline)
      const [stamp, identity] = reply
      if (!isHidden(scan.key)) await eviction.note(connection, known, identity, deadline)
      if (stamp === TOO_LARGE) throw readTooLarge(this.largest)
      if (stamp < 0) {
        await this.writer.mendIndexes(isHidden(scan.key), deadline)
        throw new Setback(`${connection.name} lost the tree's index; check its maxmemory-policy`)
      }
      const entries: StoreEntry[] = []
      for (let i = 2; i < reply.length; i += 2)
        entries.push(decode(reply[i] as string, reply[i + 1] as string))
      return { entries, stamp }
    })
  }
}

/** `horizon` is the call's deadline by the server's clock. */
function toArguments(scan: StoreScan, largest: number, horizon: number): string[] {
  const { key: branch, reverse, limit = Infinity } = scan
  const [start, end] = stretchOf(scan)
  // The index starts with an empty member, which is no key.
  const low = start === ROOT ? '(' : `[${toPlace(start)}`
  const high = end === undefined ? '+' : `(${toPlace(end)}`
  const args = [
    ...(reverse ? [high, low] : [low, high]),
    String(limit === Infinity ? -1 : limit),
    reverse ? '1' : '0',
    scan.keysOnly ? '1' : '0',
    String(Math.min(largest, Number.MAX_SAFE_INTEGER)),
  ]
  // An entry that expires while the answer travels must not have hidden its live siblings.
  if (scan.shallow && !reverse)
    args.push(String(Buffer.byteLength(prefixOf(branch))), String(horizon))
  return args
}
