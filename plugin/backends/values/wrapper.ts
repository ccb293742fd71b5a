import { isRecord } from '../../base/values'

/** Whether a stored value is one that a codec encoded. */
export function isWrapper(value: unknown): value is Record<string, unknown> {
  return isRecord(value) && Object.hasOwn(value, '$codec')
}
