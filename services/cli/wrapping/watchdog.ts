/*
 * A wrapper that is killed or frozen can neither renew its lock nor stop its program. So a second
 * process, which runs this file, kills the program when the lock's time is up.
 */
import { spawn } from 'node:child_process'
import { createInterface } from 'node:readline'
import { killWhenOverdue, type Process, signalAll, withDescendants } from './descendants'

interface Order {
  processes: Process[]
  mark?: string
  /** By `machineTime()`, which all processes share, so that a late reader is no later to act. */
  killAt: number
}

const NONE: Order = { processes: [], killAt: Infinity }
const LOOK_EVERY_MS = 20

const machineTime = (): number => Number(process.hrtime.bigint() / 1_000_000n)

export class Watchdog {
  // In a session of its own, which neither Ctrl-C nor Ctrl-Z reaches.
  readonly #process = spawn(process.execPath, [__filename], {
    detached: true,
    env: { ...process.env, NODE_OPTIONS: undefined },
    stdio: ['pipe', 'ignore', 'ignore'],
    windowsHide: true,
  })

  constructor(onFailure: (error: Error) => void) {
    this.#process.on('error', onFailure)
    this.#process.stdin.once('error', onFailure)
  }

  /** Replaces the last such order. */
  killIn(ms: number, { processes, mark }: Omit<Order, 'killAt'>): void {
    const order: Order = { processes, mark, killAt: machineTime() + ms }
    if (this.#process.stdin.writable) this.#process.stdin.write(`${JSON.stringify(order)}\n`)
  }

  dismiss(): void {
    this.#process.kill('SIGKILL')
  }
}

function watch(): void {
  let order = NONE
  const isOverdue = (): boolean => machineTime() >= order.killAt
  function killIfOverdue(): void {
    if (!isOverdue()) return
    const left = withDescendants(order.processes, order.mark)
    signalAll(left, 'SIGKILL')
    // One of them may have started another meanwhile.
    if (left.length === 0) order = NONE
  }
  // After the orders that wait to be read, in case this process was the one that stood still.
  const timer = setInterval(() => setImmediate(killIfOverdue), LOOK_EVERY_MS)
  createInterface({ input: process.stdin })
    .on('line', (line) => (order = JSON.parse(line) as Order))
    .on('close', () => {
      clearInterval(timer)
      const left = withDescendants(order.processes, order.mark)
      signalAll(left, 'SIGTERM')
      void killWhenOverdue(left, order.mark, isOverdue)
    })
}

if (require.main === module) watch()
