/** Runs once the callbacks that are due now have run. */
export function nextTurn(run: () => void): void {
  setImmediate(run)
}
