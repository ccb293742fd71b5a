import type { Store } from '../store'
import { Agents } from './agents'
import { Names } from './format'
import { type ConsulOptions, consulSettings } from './options'
import { Reader } from './reader'
import { Scanner } from './scanner'
import { Watches } from './watches'
import { Writer } from './writer'

export function consulStore(
  url: string,
  options: ConsulOptions | undefined,
  timeout: number,
): Store {
  const settings = consulSettings(url, options)
  const agents = new Agents(settings)
  const names = new Names(settings.prefix)
  const reader = new Reader(agents, names)
  const writer = new Writer(agents, names)
  const scanner = new Scanner(agents, names, reader)
  const watches = new Watches(agents, scanner, names, timeout)
  return {
    read: (keys, deadline) => reader.read(keys, deadline),
    scan: (scan, deadline) => scanner.scan(scan, deadline),
    commit: (commit, deadline) => writer.commit(commit, deadline),
    watch: (key, sink, deadline) => watches.add(key, sink, deadline),
    close() {
      for (const part of [watches, reader, writer, scanner, agents]) part.close()
    },
  }
}
