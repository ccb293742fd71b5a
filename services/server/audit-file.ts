import { appendFile } from 'node:fs/promises'
import { byDeadline, invalidArgument, steadyNow } from '../../plugin/internal'
import { systemCause } from '../transfer/flaw'
import type { Log } from './log'

const OWNER_ONLY = { mode: 0o600 }
/** While the file cannot be written, lines wait up to this length. */
const BACKLOG_LENGTH = 16 * 1024 * 1024

/** Appends lines. It opens the file by name for each batch, so a rotation needs no signal. */
export class AuditFile {
  /** Why the last attempt failed, until one succeeds. */
  trouble: string | undefined
  #backlog = ''
  #dropped = 0
  #writing = Promise.resolve(true)
  #next: Promise<boolean> | undefined

  private constructor(
    private readonly path: string,
    private readonly timeout: number,
    private readonly log: Log,
  ) {}

  static async open(path: string, timeout: number, log: Log): Promise<AuditFile> {
    await appendFile(path, '', OWNER_ONLY).catch((error: unknown) => {
      throw invalidArgument(`--audit ${path}: Cannot write it: ${systemCause(error)}.`)
    })
    return new AuditFile(path, timeout, log)
  }

  /** Gives whether the line is in the file. If not, it waits there for the next attempt. */
  append(line: object, mayDrop: boolean): Promise<boolean> {
    if (mayDrop && this.#backlog.length > BACKLOG_LENGTH) this.#dropped++
    else this.#backlog += `${JSON.stringify(line)}\n`
    return this.flush()
  }

  /** All who come during one write share the next. */
  flush(): Promise<boolean> {
    if (this.#next) return this.#next
    this.#writing = this.#writing.then(() => this.#write())
    const late = (): Error => new Error('it does not answer')
    return (this.#next = byDeadline(this.#writing, steadyNow() + this.timeout, late).catch(
      (error) => this.#fail(error),
    ))
  }

  async close(): Promise<void> {
    if (!(await this.flush()))
      this.log('error', 'audit_lost', {
        lines: this.#backlog.split('\n').filter(Boolean).length + this.#dropped,
      })
  }

  async #write(): Promise<boolean> {
    const text = this.#backlog
    this.#backlog = ''
    this.#next = undefined
    try {
      if (text !== '' || this.trouble) await appendFile(this.path, text, OWNER_ONLY)
    } catch (error) {
      // On a full disk, a part of a line may have gone in. The next must not run on from it.
      const mayBeTorn =
        (error as NodeJS.ErrnoException).syscall === 'write' && !text.startsWith('\n')
      this.#backlog = (mayBeTorn ? '\n' : '') + text + this.#backlog
      return this.#fail(error)
    }
    if (this.trouble) this.log('info', 'audit_back', { dropped: this.#dropped })
    this.trouble = undefined
    this.#dropped = 0
    return true
  }

  #fail(error: unknown): false {
    const cause = systemCause(error)
    if (!this.trouble) this.log('error', 'audit_unwritable', { message: cause })
    this.trouble = cause
    return false
  }
}
