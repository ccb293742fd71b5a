import { ROOT } from '../../base/keys'
import { isHidden, OLD_HISTORY } from '../hidden'
import type { Store } from '../store'
import { withExpiry } from '../with-expiry'
import { Agents } from './agents'
import { ConsulService } from './catalog'
import { HistoryNames, Names, OldHistoryNames } from './format'
import { Lapses } from './lapses'
import { ConsulLeases } from './leases'
import { Liveness } from './liveness'
import { type ConsulOptions, consulSettings } from './options'
import { consulOutlines } from './outlines'
import { Reader } from './reader'
import { Removals } from './removals'
import { Scanner } from './scanner'
import { Sentries } from './sentries'
import { Watches } from './watches'
import { Writer } from './writer'

export function consulStore(
  url: string,
  options: ConsulOptions | undefined,
  timeout: number,
  largest = Infinity,
): Store {
  const settings = consulSettings(url, options)
  const agents = new Agents(settings, timeout, largest)
  const { clock } = agents
  const names = new Names(settings.prefix)
  const reader = new Reader(agents, names)
  const writer = new Writer(agents, names)
  const scanner = new Scanner(agents, names, reader)
  const historyScanner = new Scanner(agents, new HistoryNames(settings.prefix), reader)
  const oldScanner = new Scanner(agents, new OldHistoryNames(settings.prefix), reader)
  const liveness = new Liveness(agents, names.toConsul('.alive'), timeout)
  const parts = { agents, scanner, names, liveness, lapses: new Lapses(agents), timeout }
  const watches = new Watches(parts, {
    startOf: (key) => key,
    hasCanary: true,
    decode: (pairs) => names.decodeAll(pairs),
  })
  const outlines = consulOutlines(parts, writer)
  const removals = new Removals(agents, names, reader, writer)
  const scannerOf = (key: string): Scanner =>
    key === OLD_HISTORY ? oldScanner : isHidden(key) ? historyScanner : scanner

  const store: Store = {
    clock,
    leases: new ConsulLeases(agents, reader, writer, new Sentries(agents, names, timeout), timeout),
    isShared: settings.prefix === ROOT,
    outlines,
    catalog: (listing) => new ConsulService(agents, listing),
    async location(deadline) {
      const { body } = await agents.send({ method: 'GET', path: '/status/peers', deadline })
      return JSON.stringify([(JSON.parse(body) as string[]).sort(), settings.prefix])
    },
    read: (keys, deadline) => reader.read(keys, deadline),
    scan: (scan, deadline) => scannerOf(scan.key).scan(scan, deadline),
    commit: (commit, deadline) => removals.commit(commit, deadline),
    historyInTree: removals,
    watch: (key, sink, deadline) => watches.add(key, sink, deadline),
    close() {
      for (const part of [
        watches,
        outlines,
        liveness,
        reader,
        writer,
        scanner,
        historyScanner,
        oldScanner,
        agents,
      ])
        part.close()
    },
  }
  return withExpiry(store, timeout)
}
