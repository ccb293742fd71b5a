import { isOutage } from '../../base/errors'
import { backgroundTimer, steadyNow, type Timer } from '../../base/time'
import type { Dispatcher } from '../../dispatch/dispatcher'
import { probe } from '../../dispatch/places'

const PROBE_EVERY_MS = 1000
/** Two probes in a row, so that one slow answer moves nobody. */
const LOST_AFTER_MS = 1500
/** A store that fails calls sooner than this keeps nobody waiting. */
const QUICK_MS = 1000

interface Condition {
  /** When the first probe began that has not been followed by a success. */
  troubledSince?: number
  isSilent: boolean
  hasSucceeded?: boolean
}

/** Whether a service can reach its stores. A read of each, every second, tells. */
export class Fitness {
  readonly #conditions: Condition[] = []
  #timer: Timer | undefined

  /** `onLook` hears each second which stores are lost, by their places in the options. */
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly onLook: (lost: number[]) => void,
  ) {
    if (dispatcher.places.some(({ backend }) => !backend.store?.inMemory)) this.#lookLater()
  }

  /** Whether a call would only wait out its deadline, as the probes have. */
  get isSilent(): boolean {
    return this.#conditions.length > 0 && this.#conditions.every(({ isSilent }) => isSilent)
  }

  stop(): void {
    clearTimeout(this.#timer)
  }

  #lookLater(): void {
    this.#timer = backgroundTimer(() => this.#look(), PROBE_EVERY_MS)
  }

  #look(): void {
    const now = steadyNow()
    const isLost = ({ troubledSince = now }: Condition): boolean =>
      now - troubledSince > LOST_AFTER_MS
    this.onLook(this.#conditions.flatMap((condition, i) => (isLost(condition) ? i : [])))
    probe(this.dispatcher).forEach((read, i) => {
      const condition = (this.#conditions[i] ??= { isSilent: false })
      condition.troubledSince ??= now
      const answered = { troubledSince: undefined, isSilent: false }
      read.then(
        () => Object.assign(condition, answered, { hasSucceeded: true }),
        (error) => {
          // A token may be good for some branches only. One that has stopped working is a fault.
          if (!isOutage(error) && !condition.hasSucceeded) Object.assign(condition, answered)
          // A later probe may have succeeded since.
          if ((condition.troubledSince ?? Infinity) > now) return
          // One that joined an older probe's try to connect fails sooner, and that is no recovery.
          const isSlow = condition.isSilent || steadyNow() - now > QUICK_MS
          condition.isSilent = isSlow && isOutage(error)
        },
      )
    })
    this.#lookLater()
  }
}
