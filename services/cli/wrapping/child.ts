import { type ChildProcess, spawn } from 'node:child_process'
import { constants } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'
import { messageOf, quote, startTimer } from '../../../plugin/internal'
import { Exit } from '../exit'
import { type Process, signalAll, stillRunning, withDescendantsOf } from './descendants'

/** As in a shell. */
const [CANNOT_RUN, NOT_FOUND, BY_SIGNAL] = [126, 127, 128]
const LOOK_EVERY_MS = 50

export function statusOf(signal: NodeJS.Signals): number {
  return BY_SIGNAL + constants.signals[signal]
}

/** A user's command, run with no shell, on this process's terminal and in its process group. */
export class Child {
  /** Its exit status. If it was asked to end, or a signal ended it, this waits for what it had started too. */
  readonly ended: Promise<number>
  isAskedToEnd = false
  readonly #process: ChildProcess
  #descendants: Process[] = []
  #killAt: number | undefined

  constructor(
    [file, ...args]: string[],
    env: NodeJS.ProcessEnv,
    private readonly killTimeout: number,
  ) {
    try {
      this.#process = spawn(file, args, { env, stdio: 'inherit' })
    } catch (error) {
      throw cannotRun(file, error as Error)
    }
    const exited = new Promise<number>((resolve, reject) => {
      this.#process.on('exit', (code, signal) => resolve(signal ? statusOf(signal) : Number(code)))
      this.#process.on('error', (error) => this.#process.pid ?? reject(cannotRun(file, error)))
    })
    this.ended = exited.then(async (status) => {
      // What a program leaves running when it ends by itself is its own business.
      if (this.isAskedToEnd || this.diedOf) await this.#stopDescendants()
      return status
    })
  }

  get diedOf(): NodeJS.Signals | null {
    return this.#process.signalCode
  }

  signal(signal: NodeJS.Signals): void {
    this.#process.kill(signal)
  }

  /** Before a signal that may end it: a shell script that dies leaves its programs running. */
  noteDescendants(): void {
    const { pid, exitCode, signalCode } = this.#process
    if (pid !== undefined && exitCode === null && signalCode === null)
      this.#descendants = withDescendantsOf(pid, this.#descendants)
  }

  /** SIGTERM, and SIGKILL for all that is left after the kill timeout. */
  async stop(): Promise<void> {
    this.isAskedToEnd = true
    this.#killAt ??= performance.now() + this.killTimeout
    this.noteDescendants()
    this.signal('SIGTERM')
    const timer = startTimer(() => {
      this.noteDescendants()
      this.signal('SIGKILL')
    }, this.killTimeout)
    await this.ended.finally(() => clearTimeout(timer))
  }

  async #stopDescendants(): Promise<void> {
    const killAt = this.#killAt ?? performance.now() + this.killTimeout
    let left = stillRunning(this.#descendants)
    signalAll(left, 'SIGTERM')
    for (; left.length > 0 && performance.now() < killAt; left = stillRunning(left))
      await sleep(LOOK_EVERY_MS)
    signalAll(left, 'SIGKILL')
  }
}

function cannotRun(file: string, error: NodeJS.ErrnoException): Exit {
  if (error.code === 'ENOENT')
    return new Exit(NOT_FOUND, `There is no command ${quote(file)}. For a shell line, use sh -c.`)
  const cause = error.code === 'EACCES' ? 'permission denied' : messageOf(error)
  return new Exit(CANNOT_RUN, `Cannot run ${quote(file)}: ${cause}.`)
}
