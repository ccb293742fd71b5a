import { readFileSync } from 'node:fs'
import { isatty } from 'node:tty'
import { Exit } from '../exit'
import { type Child, statusOf } from './child'

const ENDING = ['SIGTERM', 'SIGINT', 'SIGQUIT'] as const
const OTHERS = ['SIGHUP', 'SIGUSR1', 'SIGUSR2'] as const
/** Ctrl-C and Ctrl-\ reach the whole process group. */
const TYPED: readonly NodeJS.Signals[] = ['SIGINT', 'SIGQUIT']

/** Passes this process's signals on to the command that it runs. */
export class Signals {
  child: Child | undefined
  /** Runs before the command hears that it should end. It must not reject. */
  beforeEnding: (() => Promise<unknown>) | undefined
  readonly #ending = new AbortController()

  constructor() {
    for (const signal of ENDING) process.on(signal, () => void this.#end(signal))
    for (const signal of OTHERS) process.on(signal, () => this.#pass(signal))
  }

  /** Aborts when this process is asked to end. Its reason is the `Exit` for that. */
  get ending(): AbortSignal {
    return this.#ending.signal
  }

  #pass(signal: NodeJS.Signals): void {
    if (this.child) this.child.signal(signal)
    // The terminal has gone, and there is nobody to wait for.
    else if (signal === 'SIGHUP') void this.#end(signal)
  }

  async #end(signal: NodeJS.Signals): Promise<void> {
    const isFirst = !this.ending.aborted
    this.#ending.abort(new Exit(statusOf(signal)))
    this.child?.noteDescendants()
    if (isFirst) await this.beforeEnding?.()
    // Many programs take a second Ctrl-C for "stop at once".
    if (!TYPED.includes(signal) || !isInForeground()) this.child?.signal(signal)
  }
}

function isInForeground(): boolean {
  if (process.platform !== 'linux') return isatty(0)
  const stat = readFileSync('/proc/self/stat', 'utf8')
  const [, , group, , , foreground] = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
  return group === foreground
}
