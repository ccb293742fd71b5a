import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'

const LOOK_EVERY_MS = 50

export interface Process {
  pid: number
  parent: number
  /** With the id, it tells a process from a later one that got the same id. */
  start: string
}

/** The process with this id. None where it has ended, or the system will not tell. */
export function identify(pid: number | undefined): Process[] {
  return processes().filter((each) => each.pid === pid)
}

/**
 * Those of `known` that still run, and all that they have started. On Linux, also each process that has
 * inherited the variable `mark`, since one whose parent has ended has another parent.
 */
export function withDescendants(known: Process[], mark?: string): Process[] {
  const all = known.length > 0 || mark ? processes() : []
  const found = new Set([
    ...among(all, known),
    ...(mark ? all.filter((each) => hasMark(each, mark)) : []),
  ])
  for (const { pid: parent } of found)
    for (const each of all) if (each.parent === parent) found.add(each)
  return [...found]
}

/** Waits until they and their descendants have ended, and kills what is left when `isOverdue`. */
export async function killWhenOverdue(
  known: Process[],
  mark: string | undefined,
  isOverdue: () => boolean,
): Promise<void> {
  let left = withDescendants(known, mark)
  for (; left.length > 0 && !isOverdue(); left = withDescendants(left, mark))
    await sleep(LOOK_EVERY_MS)
  signalAll(left, 'SIGKILL')
}

function hasMark({ pid }: Process, mark: string): boolean {
  try {
    return readFileSync(`/proc/${pid}/environ`).includes(`${mark}=`)
  } catch {
    // It has ended, or is another user's.
    return false
  }
}

function among(all: Process[], known: Process[]): Process[] {
  return all.filter((each) =>
    known.some(({ pid, start }) => pid === each.pid && start === each.start),
  )
}

export function signalAll(all: Process[], signal: NodeJS.Signals): void {
  for (const { pid } of all) {
    try {
      process.kill(pid, signal)
    } catch {
      // It has ended, or is another user's.
    }
  }
}

function processes(): Process[] {
  try {
    // A small container has no `ps`.
    return process.platform === 'linux' ? readdirSync('/proc').flatMap(fromProc) : fromPs()
  } catch {
    return []
  }
}

/** On Linux, the fields of a process's `stat` after its command's name, which may hold anything. */
export function procStat(pid: string): string[] {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8')
  return stat.slice(stat.lastIndexOf(')') + 2).split(' ')
}

function fromProc(name: string): Process[] {
  if (!/^\d+$/.test(name)) return []
  try {
    const [state, parent, ...rest] = procStat(name)
    return state === 'Z' ? [] : [{ pid: Number(name), parent: Number(parent), start: rest[17] }]
  } catch {
    return []
  }
}

function fromPs(): Process[] {
  const columns = ['pid=', 'ppid=', 'stat=', 'lstart='].flatMap((column) => ['-o', column])
  const lines = execFileSync('ps', ['-A', ...columns], { encoding: 'utf8' })
    .trim()
    .split('\n')
  return lines.flatMap((line) => {
    const [pid, parent, state, ...start] = line.trim().split(/\s+/)
    return state.startsWith('Z')
      ? []
      : { pid: Number(pid), parent: Number(parent), start: start.join(' ') }
  })
}
