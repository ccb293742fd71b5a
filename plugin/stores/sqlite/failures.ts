import type { Awaitable } from '../../base/awaitable'
import { messageOf, quote, RegistryError, unanswered } from '../../base/errors'
import { backoff, sleep, steadyNow } from '../../base/time'

// SQLite's result codes. An extended code has its primary one in the low byte.
const PERM = 3
const BUSY = 5
const READONLY = 8
const CORRUPT = 11
const FULL = 13
const CANTOPEN = 14
const PROTOCOL = 15
const NOTADB = 26
/** A quota or a limit on a file's size is reported as this, and not as FULL. */
const IOERR_WRITE = 778
const IOERR_SHMOPEN = 4618
const IOERR_SHMSIZE = 4874

const SYSTEM_CODES: Record<string, number | undefined> = {
  EACCES: PERM,
  EPERM: PERM,
  EROFS: PERM,
  ENOSPC: FULL,
  EDQUOT: FULL,
}

function resultOf(error: unknown): number {
  const { rawCode, code = '' } = error as { rawCode?: number; code?: string }
  return rawCode ?? SYSTEM_CODES[code] ?? 0
}

export function isLocked(error: unknown): boolean {
  return [BUSY, PROTOCOL].includes(resultOf(error) & 0xff)
}

export function isForeign(error: unknown): boolean {
  // A database in UTF-16 cannot be attached, and that failure has no code of its own.
  return resultOf(error) === NOTADB || messageOf(error).includes('same text encoding')
}

export function outOfOrder(): Error {
  return Object.assign(new Error('A key is not where its index says'), { rawCode: CORRUPT })
}

/** Gives a failure its code and remedy. `committing` is true where COMMIT itself failed. */
export function explain(error: unknown, path: string, committing = false): RegistryError {
  if (error instanceof RegistryError) return error
  const result = resultOf(error)
  const file = `the SQLite file ${quote(path)}`
  // A commit's last write is what makes it count, so a write that failed has changed nothing.
  const growsIndex = result === IOERR_SHMSIZE || result === IOERR_SHMOPEN
  if (result === FULL || result === IOERR_WRITE || (growsIndex && !committing)) {
    return new RegistryError(
      'full',
      `There is no room to write ${file}: its disk is full, over a quota, or failing. ` +
        'Nothing changed. Free some space, then try again.',
    )
  }
  if (isLocked(error)) return unanswered(`Another process kept ${file} locked`, false)
  if (!committing && [PERM, READONLY, CANTOPEN].includes(result & 0xff)) {
    return new RegistryError(
      'denied',
      `This user cannot open ${file} for writing. Nothing changed. ` +
        'Make the file and its folder writable, or choose another path.',
    )
  }
  if (!committing && [CORRUPT, NOTADB].includes(result & 0xff)) {
    return new RegistryError('corrupt', `Part of ${file} is damaged. Restore it from a backup.`)
  }
  return unanswered(`Cannot use ${file}: ${quote(messageOf(error))}`, committing)
}

/** Short, because a busy writer leaves only short gaps in which to take its lock. */
export function pauseForLock(failures: number): number {
  return backoff(failures / 8, 1, 16)
}

/** SQLite's own wait for a lock would stop the event loop, so this one is made of timers. */
export function whenUnlocked<T>(
  path: string,
  deadline: number,
  attempt: () => T,
  failures = 0,
): Awaitable<T> {
  try {
    return attempt()
  } catch (error) {
    const pause = pauseForLock(failures)
    if (!isLocked(error) || steadyNow() + pause >= deadline) throw explain(error, path)
    return sleep(pause).then(() => whenUnlocked(path, deadline, attempt, failures + 1))
  }
}
