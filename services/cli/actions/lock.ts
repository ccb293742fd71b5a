import { once } from 'node:events'
import type { Command } from 'commander'
import { isOutage, messageOf, quote, startTimer } from '../../../plugin/internal'
import { withRegistry } from '../client'
import { Exit } from '../exit'
import { tell } from '../output'
import { Child } from '../wrapping/child'
import { wrappedBy } from '../wrapping/flags'
import { Signals } from '../wrapping/signals'

/** EX_TEMPFAIL of sysexits.h: try again later. */
const NO_LOCK = 75
const SECOND = 1000

export function lock(command: Command): Promise<void> {
  const { name, argv, killTimeout } = wrappedBy(command)
  const { ttl, wait = Infinity } = command.opts<{ ttl?: string; wait?: string }>()
  const signals = new Signals()

  return withRegistry(command, async (registry) => {
    const note = startTimer(() => {
      tell(`Waiting for the lock ${quote(name)}.`)
      registry.has(`locks/${name}`).catch((error) => isOutage(error) && tell(messageOf(error)))
    }, SECOND)
    const held = await registry
      .lock(name, { ttl, wait, signal: signals.ending })
      .catch((error: unknown) => {
        throw (error as { held?: boolean }).held ? new Exit(NO_LOCK, messageOf(error)) : error
      })
      .finally(() => clearTimeout(note))
    signals.ending.throwIfAborted()
    if (held.signal.aborted) throw new Exit(NO_LOCK, `Lost the lock ${quote(name)}.`)

    const env = { ...process.env, REGISTRY_LOCK_TOKEN: String(held.token) }
    const child = (signals.child = new Child(argv, env, killTimeout))
    // Ctrl-C ends a shell script at once, and then nothing tells which programs were its.
    setInterval(() => child.noteDescendants(), SECOND).unref()
    const outcome = await Promise.race([child.ended, once(held.signal, 'abort')])
    if (typeof outcome === 'number') throw new Exit(outcome)
    await child.stop()
    throw new Exit(NO_LOCK, `Lost the lock ${quote(name)}, and stopped ${quote(argv[0])}.`)
  })
}
