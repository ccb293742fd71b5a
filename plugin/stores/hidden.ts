/*
 * Keys that the registry keeps for itself. They go through `read`, `scan` and `commit` as others do,
 * but never have an expiry, and are removed one by one. A store of ours keeps them apart from the tree.
 */

/** Their first segment. It is a control character, so no caller can name it. */
export const HIDDEN = '\x7f'

/** On Consul, the hidden keys as version 1.1 named them. */
export const OLD_HISTORY = `${HIDDEN}/old`

/** The checks and writes that every store takes in one commit. */
export const MOST_STEPS = 64

export function isHidden(key: string): boolean {
  return key.charCodeAt(0) === 0x7f
}
