import { describe, invalidArgument } from '../../base/errors'

/** Whether a listener gets a share of the messages, or all of them. */
export type Model = 'consume' | 'observe'

/** With the older names that seneca-mesh takes. */
const MODELS = new Map<unknown, Model>([
  ['consume', 'consume'],
  ['actor', 'consume'],
  ['observe', 'observe'],
  ['publish', 'observe'],
])

export function parseModel(given: unknown): Model {
  const model = MODELS.get(given ?? 'consume')
  if (model) return model
  throw invalidArgument(
    `The option "model" must be 'consume' or 'observe'; got ${describe(given)}.`,
  )
}
