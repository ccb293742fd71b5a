const SHORTEST_PAUSE_MS = 100
const LONGEST_PAUSE_MS = 3000

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms))

/**
 * Gives a function that asks for `work` to be done. Requests during a run are met by one more run,
 * after a pause that grows with its cost, so that a busy tree never makes the console a burden.
 * @param {() => Promise<void>} work
 * @param {(error?: Error) => void} report Hears how each run ended. One that was `unavailable` is repeated.
 */
export function paced(work, report) {
  let wanted = false
  let running = false
  return async function request() {
    wanted = true
    if (running) return
    running = true
    // Those who ask in the same turn share the run.
    await Promise.resolve()
    while (wanted) {
      wanted = false
      const began = performance.now()
      try {
        await work()
        report()
        const pause = Math.max(SHORTEST_PAUSE_MS, 4 * (performance.now() - began))
        await sleep(Math.min(pause, LONGEST_PAUSE_MS))
      } catch (error) {
        report(error)
        wanted = error.code === 'unavailable' || wanted
        await sleep(1000)
      }
    }
    running = false
  }
}
