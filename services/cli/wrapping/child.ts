import { type ChildProcess, spawn } from 'node:child_process'
import { constants } from 'node:os'
import { messageOf, quote, startTimer } from '../../../plugin/internal'
import { Exit } from '../exit'
import { identify, killWhenOverdue, type Process, signalAll, withDescendants } from './descendants'

/** As in a shell. */
const [CANNOT_RUN, NOT_FOUND, BY_SIGNAL] = [126, 127, 128]

export function statusOf(signal: NodeJS.Signals): number {
  return BY_SIGNAL + constants.signals[signal]
}

/** A user's command, run with no shell, on this process's terminal and in its process group. */
export class Child {
  /** Its exit status. If it was asked to end, or a signal ended it, this waits for what it had started too. */
  readonly ended: Promise<number>
  isAskedToEnd = false
  /** It and all that it has started, as last seen. */
  processes: Process[]
  readonly #process: ChildProcess
  #killAt: number | undefined

  constructor(
    [file, ...args]: string[],
    env: NodeJS.ProcessEnv,
    private readonly killTimeout: number,
    /** A variable in `env`, by which all that it starts can be told. */
    readonly mark?: string,
  ) {
    try {
      this.#process = spawn(file, args, { env, stdio: 'inherit' })
    } catch (error) {
      throw cannotRun(file, error as Error)
    }
    this.processes = identify(this.#process.pid)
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
    const isEnding = this.#killAt !== undefined
    this.processes = withDescendants(this.processes, isEnding ? this.mark : undefined)
  }

  /** SIGTERM, and SIGKILL for all that is left after the kill timeout. */
  async stop(): Promise<void> {
    this.isAskedToEnd = true
    this.#killAt ??= performance.now() + this.killTimeout
    this.noteDescendants()
    this.signal('SIGTERM')
    const timer = startTimer(() => this.kill(), this.killTimeout)
    await this.ended.finally(() => clearTimeout(timer))
  }

  /** SIGKILL, also for all that it has started. */
  kill(): void {
    this.#killAt = 0
    this.noteDescendants()
    this.signal('SIGKILL')
    signalAll(this.processes, 'SIGKILL')
  }

  async #stopDescendants(): Promise<void> {
    this.#killAt ??= performance.now() + this.killTimeout
    this.noteDescendants()
    signalAll(this.processes, 'SIGTERM')
    await killWhenOverdue(
      this.processes,
      this.mark,
      () => performance.now() >= Number(this.#killAt),
    )
  }
}

function cannotRun(file: string, error: NodeJS.ErrnoException): Exit {
  if (error.code === 'ENOENT')
    return new Exit(NOT_FOUND, `There is no command ${quote(file)}. For a shell line, use sh -c.`)
  const cause = error.code === 'EACCES' ? 'permission denied' : messageOf(error)
  return new Exit(CANNOT_RUN, `Cannot run ${quote(file)}: ${cause}.`)
}
