/** Lets so many tasks run at one time. The others wait in order. */
export class Turns {
  #running = 0
  readonly #waiting = new Set<() => void>()

  constructor(readonly size: number) {}

  async run<T>(task: () => Promise<T>): Promise<T> {
    if (this.#running < this.size) this.#running++
    else await new Promise<void>((resolve) => this.#waiting.add(resolve))
    try {
      return await task()
    } finally {
      const [next] = this.#waiting
      if (this.#waiting.delete(next)) next()
      else this.#running--
    }
  }
}
