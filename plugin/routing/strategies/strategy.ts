import type { Message } from '../../doors/seneca/types'

/** Shares the messages of one pin among its providers. Each pin has an instance of its own. */
export interface Strategy {
  /** The provider to try first, of at least one. If it cannot be reached, those after it follow. */
  select<Provider>(providers: readonly Provider[], message: Message): Provider
}
