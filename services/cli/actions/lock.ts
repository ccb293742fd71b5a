import { randomBytes } from 'node:crypto'
import type { Command } from 'commander'
import type { Lock } from '../../../plugin/api'
import { ignore, isOutage, messageOf, parseTtl, quote, startTimer } from '../../../plugin/internal'
import { withRegistry } from '../client'
import { Exit } from '../exit'
import { tell } from '../output'
import { Child } from '../wrapping/child'
import { wrappedBy } from '../wrapping/flags'
import { Signals } from '../wrapping/signals'
import { Watchdog } from '../wrapping/watchdog'

/** EX_TEMPFAIL of sysexits.h: try again later. */
const NO_LOCK = 75
const SECOND = 1000
/** The part of the ttl between SIGTERM and SIGKILL, when the lock is being lost. */
const GRACE = 0.1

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

    const watchdog = new Watchdog((error) => tell(`The watchdog failed: ${messageOf(error)}`))
    try {
      const mark = `REGISTRY_LOCK_RUN_${randomBytes(8).toString('hex').toUpperCase()}`
      const env = { ...process.env, REGISTRY_LOCK_TOKEN: String(held.token), [mark]: '1' }
      // Before the program starts, since this process may be frozen or killed at any moment.
      watchdog.killIn(held.timeLeft, { processes: [], mark })
      const child = (signals.child = new Child(argv, env, killTimeout, mark))
      const status = await runUnder(held, child, watchdog, parseTtl(ttl) * GRACE)
      if (status !== undefined) throw new Exit(status)
      throw new Exit(NO_LOCK, `Lost the lock ${quote(name)}, and stopped ${quote(argv[0])}.`)
    } finally {
      watchdog.dismiss()
    }
  })
}

/** Gives the program's status, or nothing if it had to be stopped. It is dead when the lock's time is up. */
async function runUnder(
  held: Lock,
  child: Child,
  watchdog: Watchdog,
  grace: number,
): Promise<number | undefined> {
  let stopping: Promise<void> | undefined
  let killAt = Infinity
  let timer: NodeJS.Timeout | undefined

  function look(): void {
    clearTimeout(timer)
    const now = performance.now()
    // Someone removed the key, so there is no time left to share out.
    if (held.signal.aborted) killAt = Math.min(killAt, now + grace)
    const left = Math.min(held.timeLeft, killAt - now)
    watchdog.killIn(left, child)
    if (left <= grace || held.signal.aborted) stopping ??= child.stop().catch(ignore)
    if (left <= 0) child.kill()
    else timer = startTimer(look, Math.min(grace, SECOND, stopping ? left : left - grace))
  }

  // Ctrl-C ends a shell script at once, and then nothing tells which programs were its.
  const noting = setInterval(() => child.noteDescendants(), SECOND)
  held.signal.addEventListener('abort', look)
  look()
  try {
    const status = await child.ended
    // The watchdog may have acted while this process stood still.
    return stopping || held.timeLeft <= 0 ? undefined : status
  } finally {
    held.signal.removeEventListener('abort', look)
    clearTimeout(timer)
    clearInterval(noting)
  }
}
