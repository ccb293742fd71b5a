import type { Command } from 'commander'
import type { Entry } from '../../../plugin/api'
import { isRecord, quote } from '../../../plugin/internal'
import { spelled, withRegistry } from '../client'
import { Exit, MISSING } from '../exit'
import { escaped, onTerminal, printLines, printTable, showKey, tell } from '../output'
import { shortened, showJson, showValue, timeLeft } from '../show'

const HEADING = ['SERVICE', 'ID', 'ADDRESS', 'EXPIRES', 'PATTERNS']

type Instance = { service: string; id: string } & Pick<Entry, 'value' | 'expiresAt' | 'error'>

export function services(command: Command): Promise<void> {
  const name = spelled(command.args.at(0))
  const { json } = command.opts<{ json?: boolean }>()
  return withRegistry(command, async (registry) => {
    const instances: Instance[] = []
    for await (const entry of registry.iterateEntries(`services/${name}`, {
      match: 'services/*/*',
    })) {
      const [, service, id] = entry.key.split('/')
      const { value, expiresAt, error } = entry
      instances.push({ service, id, value, expiresAt, error })
    }
    if (instances.length === 0 && name !== '') {
      throw new Exit(MISSING, `No instance of ${quote(name)} is registered.`)
    }
    if (json) await printLines(instances.map((instance) => showJson(instance)))
    else if (instances.length > 0) await printTable(instances.map(toRow), HEADING)
    else if (onTerminal()) tell('No service is registered.')
  })
}

function toRow(instance: Instance): string[] {
  const { service, id, value, expiresAt } = instance
  const fields = isRecord(value) ? value : {}
  const { pins } = fields
  const announced = Array.isArray(pins) && pins.every((pin) => typeof pin === 'string')
  const other = onTerminal() ? shortened(showValue(instance), 120) : showValue(instance)
  return [
    showKey(service),
    showKey(id),
    escaped(addressOf(fields)) || '-',
    expiresAt === undefined ? 'never' : timeLeft(expiresAt),
    announced ? escaped(pins.join('; ')) || '-' : other,
  ]
}

function addressOf({ type, host, port, url }: Record<string, unknown>): string {
  if (typeof url === 'string') return url
  if (typeof host !== 'string') return typeof type === 'string' ? type : ''
  const scheme = typeof type === 'string' ? `${type}://` : ''
  const end = typeof port === 'number' || typeof port === 'string' ? `:${port}` : ''
  return scheme + (/^[\da-f]*:[\da-f]*:/i.test(host) ? `[${host}]` : host) + end
}
