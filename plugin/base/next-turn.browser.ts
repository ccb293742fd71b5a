/** A message, because a timer waits for up to a minute in a tab that is hidden. */
export function nextTurn(run: () => void): void {
  const { port1, port2 } = new MessageChannel()
  port1.onmessage = () => (port1.close(), run())
  port2.postMessage(undefined)
}
