import type { Strategy } from './strategy'

/** The providers take turns. */
export class RoundRobin implements Strategy {
  #turn = 0

  select<Provider>(providers: readonly Provider[]): Provider {
    return providers[this.#turn++ % providers.length]
  }
}
