import { isAtOrBelow, ROOT } from '../../base/keys'
import { HIDDEN, isHidden, sparingHidden } from '../hidden'
import type { Store } from '../store'
import { withExpiry } from '../with-expiry'
import { Agents } from './agents'
import { ConsulService } from './catalog'
import { HiddenNames, HISTORY_FOLDER, Names } from './format'
import { Lapses } from './lapses'
import { ConsulLeases } from './leases'
import { listNames } from './listing'
import { Liveness } from './liveness'
import { type ConsulOptions, consulSettings } from './options'
import { consulOutlines } from './outlines'
import { Reader } from './reader'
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
  const hiddenScanner = new Scanner(agents, new HiddenNames(settings.prefix), reader)
  const liveness = new Liveness(agents, names.toConsul('.alive'), timeout)
  const parts = { agents, scanner, names, liveness, lapses: new Lapses(agents), timeout }
  const watches = new Watches(parts, {
    startOf: (key) => key,
    hasCanary: true,
    decode: (pairs) => names.decodeAll(pairs),
  })
  const outlines = consulOutlines(parts, writer)
  const scan: Store['scan'] = (stretch, deadline) =>
    (isHidden(stretch.key) ? hiddenScanner : scanner).scan(stretch, deadline)
  const commit = sparingHidden(
    { scan, commit: (change, deadline) => writer.commit(change, deadline) },
    {
      covers: (key) => key === ROOT || isAtOrBelow(key, HISTORY_FOLDER),
      async hasAny(deadline) {
        const query = { keys: '', separator: '/', consistent: '' }
        const { items } = await listNames(agents, names.toConsul(HIDDEN), { query, deadline })
        return items.length > 0
      },
    },
  )

  const store: Store = {
    clock,
    leases: new ConsulLeases(agents, reader, writer, new Sentries(agents, names, timeout), timeout),
    outlines,
    catalog: (listing) => new ConsulService(agents, listing),
    async location(deadline) {
      const { body } = await agents.send({ method: 'GET', path: '/status/peers', deadline })
      return JSON.stringify([(JSON.parse(body) as string[]).sort(), settings.prefix])
    },
    read: (keys, deadline) => reader.read(keys, deadline),
    scan,
    commit,
    watch: (key, sink, deadline) => watches.add(key, sink, deadline),
    close() {
      for (const part of [
        watches,
        outlines,
        liveness,
        reader,
        writer,
        scanner,
        hiddenScanner,
        agents,
      ])
        part.close()
    },
  }
  return withExpiry(store, timeout)
}
