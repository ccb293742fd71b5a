import { setTimeout as sleep } from 'node:timers/promises'
import { isatty } from 'node:tty'
import { Exit } from '../exit'
import { type Child, statusOf } from './child'
import { procStat } from './descendants'

const ENDING = ['SIGTERM', 'SIGINT'] as const
/** A program may well live on after these: a JVM takes SIGQUIT for a thread dump. */
const OTHERS = ['SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const
/** Ctrl-C and Ctrl-\ reach the whole process group. */
const TYPED: readonly NodeJS.Signals[] = ['SIGINT', 'SIGQUIT']
/** A store that is down must not use up the time that a supervisor gives the program to end. */
const FAREWELL_MS = 1000

/** Passes this process's signals on to the command that it runs. */
export class Signals {
  child: Child | undefined
  /** Runs before the command hears that it should end. It must not reject. */
  beforeEnding: (() => Promise<unknown>) | undefined
  readonly #ending = new AbortController()

  constructor() {
    for (const signal of ENDING) process.on(signal, () => void this.#end(signal))
    for (const signal of OTHERS) process.on(signal, () => this.#pass(signal))
    process.on('exit', (status) => this.#dieOfInterrupt(status))
  }

  /** Aborts when this process is asked to end. Its reason is the `Exit` for that. */
  get ending(): AbortSignal {
    return this.#ending.signal
  }

  #pass(signal: NodeJS.Signals): void {
    const { child } = this
    if (!child && !signal.startsWith('SIGUSR')) this.#ending.abort(new Exit(statusOf(signal)))
    child?.noteDescendants()
    // Many programs take a second Ctrl-C for "stop at once".
    if (!TYPED.includes(signal) || !isInForeground()) child?.signal(signal)
  }

  async #end(signal: NodeJS.Signals): Promise<void> {
    const isFirst = !this.ending.aborted
    this.#ending.abort(new Exit(statusOf(signal)))
    if (this.child) this.child.isAskedToEnd = true
    if (isFirst && this.beforeEnding)
      await Promise.race([this.beforeEnding(), sleep(FAREWELL_MS, undefined, { ref: false })])
    this.#pass(signal)
  }

  /** After Ctrl-C, a shell goes on with its script unless the command died of the signal. */
  #dieOfInterrupt(status: number): void {
    if (status !== statusOf('SIGINT') || !this.ending.aborted) return
    if (this.child && this.child.diedOf !== 'SIGINT') return
    process.removeAllListeners('SIGINT')
    process.kill(process.pid, 'SIGINT')
  }
}

function isInForeground(): boolean {
  if (process.platform !== 'linux') return isatty(0)
  const [, , group, , , foreground] = procStat('self')
  return group === foreground
}
