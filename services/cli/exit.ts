export const MISSING = 1
export const FAILED = 2
const INTERRUPTED = 130

/** Ends a command with a status of its own, and a line for standard error if there is one. */
export class Exit extends Error {
  constructor(
    readonly status: number,
    message = '',
  ) {
    super(message)
  }
}

/** Runs a job that Ctrl-C or SIGTERM asks to stop. A second signal ends the process as usual. */
export async function interruptible<T>(job: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController()
  const release = (): void => void process.off('SIGINT', stop).off('SIGTERM', stop)
  const stop = (): void => {
    release()
    controller.abort(new Error('Interrupted.'))
  }
  process.on('SIGINT', stop).on('SIGTERM', stop)
  try {
    return await job(controller.signal)
  } catch (error) {
    throw controller.signal.aborted ? new Exit(INTERRUPTED, (error as Error).message) : error
  } finally {
    release()
  }
}
