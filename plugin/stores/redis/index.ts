import { loadRedis } from '../../runtime/peers'
import { leasesInPlace } from '../leases-in-place'
import type { Store, StoreEntry } from '../store'
import { withExpiry } from '../with-expiry'
import { Dialer } from './dialer'
import { namesOf } from './format'
import { withLatestExpiries } from './late-reads'
import { type RedisOptions, redisSettings } from './options'
import { Primary } from './primary'
import { Reader } from './reader'
import { Scanner } from './scanner'
import { Watches } from './watches'
import { Writer } from './writer'

export function redisStore(
  url: string,
  options: RedisOptions | undefined,
  timeout: number,
  largest = Infinity,
): Store {
  const settings = redisSettings(url, options)
  const library = loadRedis()
  const names = namesOf(settings)
  const dialer = new Dialer(library, settings, timeout)
  const primary = new Primary(dialer, settings, names, timeout)
  const reader = new Reader(primary, names, largest)
  const writer = new Writer(primary, names)
  const scanner = new Scanner(primary, names, writer, largest)
  const watches = new Watches({ dialer, primary, scanner, names, timeout })
  const { clock } = primary
  const commit: Store['commit'] = (change, deadline) => writer.commit(change, deadline)
  const current = <T extends (StoreEntry | undefined)[]>(
    first: () => Promise<T>,
    deadline: number,
  ): Promise<T> => withLatestExpiries(clock, first, (keys) => reader.read(keys, deadline))
  const store: Store = {
    clock,
    leases: leasesInPlace({ commit, clock }),
    read: (keys, deadline) => current(() => reader.read(keys, deadline), deadline),
    scan: (scan, deadline) =>
      current(async () => (await scanner.scan(scan, deadline)).entries, deadline),
    commit,
    watch: (key, sink, deadline) => watches.add(key, sink, deadline),
    close() {
      for (const part of [watches, reader, writer, scanner, primary, dialer]) part.close()
    },
  }
  return withExpiry(store, timeout, (deadline) => reader.upcoming(deadline))
}
