import type { Command } from 'commander'
import type { PastChange, RollbackResult } from '../../../plugin/api'
import { parseDuration, quote, spelled } from '../../../plugin/internal'
import { counted } from '../../transfer/flaw'
import { withRegistry } from '../client'
import { Exit, FAILED, MISSING } from '../exit'
import { escaped, onTerminal, printLines, printTable, showKey, tell } from '../output'
import { shortened, showJson, showValue } from '../show'

interface RollbackFlags {
  to?: string
  change?: string
  recurse?: boolean
  dryRun?: boolean
  json?: boolean
}

const REASONS: Record<RollbackResult['left'][number]['reason'], string> = {
  changed: 'it has changed since',
  expired: 'its earlier value has expired',
  unknown: 'its history does not reach back so far',
  damaged: 'its history is damaged',
  live: 'it is a lock or a registration, which only its process may write',
}

export function history(command: Command): Promise<void> {
  const [key] = command.args
  const { limit, json } = command.opts<{ limit?: number; json?: boolean }>()
  return withRegistry(command, async (registry) => {
    const changes = await registry.history(key, { limit })
    if (changes.length === 0) {
      throw new Exit(
        MISSING,
        `${quote(spelled(key))} has no history. Only keys that match the option "history" have one.`,
      )
    }
    if (json) await printLines(changes.map((change) => showJson(change)))
    else await printTable(changes.map(toRow), ['ID', 'TIME', 'BY', 'TYPE', 'VALUE'])
  })
}

function toRow(change: PastChange): string[] {
  const { id, at, by, type, unrecorded, reason = '' } = change
  const detail = type === 'set' ? showValue(change) : escaped(reason)
  return [
    escaped(id),
    new Date(at).toISOString(),
    unrecorded ? '(unrecorded)' : escaped(by ?? '-'),
    escaped(type),
    onTerminal() ? shortened(detail, 80) : detail,
  ]
}

export function rollback(command: Command): Promise<void> {
  const [key] = command.args
  const { to, change, recurse, dryRun, json } = command.opts<RollbackFlags>()
  const ago = /^(\d[\d. mshdw]*[mshdw])(?: ago)?$/.exec(to ?? '')?.[1]
  const moment = ago ? Date.now() - parseDuration(ago, '--to') : to
  return withRegistry(command, async (registry) => {
    const result = await registry.rollback(key, {
      ...(moment !== undefined && { to: moment }),
      ...(change !== undefined && { change }),
      recurse,
      dryRun,
      values: dryRun,
    })
    const { restored, removed, left, entries = [] } = result
    if (json) await printLines([showJson(result)])
    else {
      await printTable(
        entries.map((write) => [
          write.type,
          showKey(write.key),
          write.type === 'set' ? showValue(write) : '',
        ]),
      )
      for (const each of left) tell(`Left ${quote(each.key)}: ${REASONS[each.reason]}.`)
      const [restore, remove] = dryRun ? ['Would restore', 'remove'] : ['Restored', 'removed']
      tell(
        `${restore} ${counted(restored)}${removed > 0 ? `, and ${remove} ${counted(removed)}` : ''}.`,
      )
    }
    // A script must not take a part for the whole.
    if (left.length > 0) throw new Exit(FAILED, `${counted(left.length)} cannot be rolled back.`)
  })
}

export function purge(command: Command): Promise<void> {
  const [key] = command.args
  const { recurse } = command.opts<{ recurse?: boolean }>()
  return withRegistry(command, async (registry) => {
    const count = await registry.purge(key, { recurse })
    if (count > 0) return tell(`Purged the history of ${counted(count)}.`)
    const remedy = recurse ? '' : ' For the keys below it, pass --recurse.'
    throw new Exit(MISSING, `${quote(key)} has no history to purge.${remedy}`)
  })
}
