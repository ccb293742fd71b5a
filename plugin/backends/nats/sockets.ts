import { AsyncLocalStorage } from 'node:async_hooks'
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { Socket } from 'node:net'

/**
 * The sockets of one attempt to connect. The client abandons that of a server which accepts but never
 * greets, such as a paused one, and it would keep the process alive.
 */
export class Sockets {
  readonly #all = new Set<Socket>()
  #isDropped = false

  /** Finds the sockets that `open` makes. */
  async collect<T>(open: () => Promise<T>): Promise<T> {
    const scope = new AsyncLocalStorage<true>()
    const onSocket = (message: unknown): void => {
      if (!scope.getStore()) return
      this.#all.add((message as { socket: Socket }).socket)
      // Not at once: connecting would bring it back to life.
      if (this.#isDropped) setImmediate(() => this.drop())
    }
    subscribe('net.client.socket', onSocket)
    try {
      return await scope.run(true, open)
    } finally {
      unsubscribe('net.client.socket', onSocket)
      scope.disable()
    }
  }

  /** Ends them, and any that the attempt goes on to make. */
  drop(): void {
    this.#isDropped = true
    for (const socket of this.#all) {
      if (socket.destroyed) continue
      // TLS on top of it ends only at this event. A write before that fails with an error that nobody hears.
      socket.destroy().emit('close', false)
    }
    this.#all.clear()
  }
}
