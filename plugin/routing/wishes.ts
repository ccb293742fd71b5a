import { checkOptions, listOf, type Rule, TEXT } from '../base/option-rules'
import type { Message } from '../doors/seneca/types'

/** `route$` on a message. */
export interface Wishes {
  /** Only providers that have all of these. */
  tags?: string[]
  /** Messages with one key go to one provider. */
  key?: string | number
  /** How often a message that may have arrived is sent again. */
  retry?: number
}

const MOST_RETRIES = 10
const NONE: Wishes = Object.freeze({})
const RULES: Record<keyof Wishes, Rule> = {
  tags: listOf(TEXT),
  key: ['text or a number', (given) => typeof given === 'string' || Number.isFinite(given)],
  retry: [
    `a whole number from 0 to ${MOST_RETRIES}`,
    (given) =>
      Number.isInteger(given) && (given as number) >= 0 && (given as number) <= MOST_RETRIES,
  ],
}

export function wishesOf({ route$ }: Message): Wishes {
  return route$ === undefined ? NONE : checkOptions<Wishes>(route$, RULES, 'route$')
}
