import type { NatsConnection } from 'nats'

const waiting = new WeakMap<NatsConnection, Set<() => void>>()

/** Resolves when the server has all that was sent. The client's own never does if the connection ends. */
export function flushed(connection: NatsConnection): Promise<void> {
  if (connection.isClosed()) return Promise.resolve()
  const known = waiting.get(connection)
  const all = known ?? new Set<() => void>()
  if (!known) {
    waiting.set(connection, all)
    void connection.closed().then(() => all.forEach((done) => done()))
  }
  return new Promise((resolve) => {
    const done = (): void => (all.delete(done), resolve())
    all.add(done)
    connection.flush().then(done, done)
  })
}
