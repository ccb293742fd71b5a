import { RegistryError, type ErrorCode } from '../base/errors'
import type { Key } from '../base/keys'
import { KEPT } from '../base/limits'
import { isRandomId } from '../base/process-keys'
import type { Transaction } from '../commands/types'
import type { Entry } from '../engine/replies'
import { clockFor } from '../tree/clock'
import type { Tree } from '../tree/tree'
import { DRAINED, keyOf, parseStandby, STANDBY } from './instances'

/** For the mark of a random id, which would stay for ever after a crash. Its instance extends it. */
export const MARK_TTL = '7d'
/** A moved key must last until its instance has noticed, whatever this machine's clock says. */
const LEAST_LIFE_MS = 2000

type Found = Partial<Record<'own' | 'standby' | 'mark', Entry>>

/**
 * Moves the instance's key itself, so that callers stop at once. The instance misses its key at a
 * later renewal, finds the mark, and keeps away.
 */
export function drain(tree: Tree, service: Key, id: Key): Promise<boolean> {
  const key = keyOf(service, id)
  return change(tree, key, ({ own, standby }) => {
    const instance = own ?? standby
    if (!instance) return undefined
    const isBrief = instance.expiresAt !== undefined && isRandomId(String(id))
    const ttl = isBrief ? MARK_TTL : 0
    const mark = { cmd: 'set', key: `${key}/${DRAINED}`, value: true, ttl, ...KEPT } as const
    return [mark, ...(own ? move(tree, own, `${key}/${STANDBY}`, { value: own.value }) : [])]
  })
}

export function resume(tree: Tree, service: Key, id: Key): Promise<boolean> {
  const key = keyOf(service, id)
  return change(tree, key, ({ own, standby, mark }) => {
    if (!mark) return (own ?? standby) && []
    const { value, reason } = parseStandby(standby?.value)
    const comesBack = standby && !own && reason === undefined && value !== undefined
    return [{ cmd: 'remove', key: mark.key }, ...(comesBack ? move(tree, standby, key, value) : [])]
  })
}

/** Gives false where `plan` finds no instance. */
async function change(
  tree: Tree,
  key: string,
  plan: (found: Found) => Transaction['ops'] | undefined,
): Promise<boolean> {
  const keys = [key, `${key}/${STANDBY}`, `${key}/${DRAINED}`]
  for (;;) {
    const { entries } = await tree.entries(key)
    const all = keys.map((each) => entries.find((entry) => entry.key === each))
    const [own, standby, mark] = all
    const ops = plan({ own, standby, mark })
    if (!ops?.length) return ops !== undefined
    const checks = keys.map((each, i) => ({ key: each, version: all[i]?.version ?? 0 }))
    if (await tree.txn({ checks, ops })) return true
  }
}

function move(tree: Tree, from: Entry, key: string, value: unknown): Transaction['ops'] {
  const { expiresAt, meta, error } = from
  if (error) throw new RegistryError(error.code as ErrorCode, error.message)
  const now = clockFor(tree, key)?.now() ?? Date.now()
  const ttl = expiresAt === undefined ? 0 : Math.max(LEAST_LIFE_MS, Math.ceil(expiresAt - now))
  return [
    { cmd: 'remove', key: from.key },
    { cmd: 'set', key, value, ttl, meta, ...KEPT },
  ]
}
