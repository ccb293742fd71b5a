import type { Command } from 'commander'
import type { Entry } from '../../../plugin/api'
import {
  isRecord,
  quote,
  SERVICES,
  spelled,
  type Status,
  statusesOf,
  traitsOf,
} from '../../../plugin/internal'
import { withRegistry } from '../client'
import { Exit, MISSING } from '../exit'
import { escaped, onTerminal, printLines, printTable, showKey, tell } from '../output'
import { shortened, showJson, showValue, timeLeft } from '../show'

const HEADING = ['SERVICE', 'ID', 'ADDRESS', 'EXPIRES', 'PATTERNS']
const STATE_HEADING = ['HEALTH', 'WEIGHT', 'TAGS', 'ZONE', 'REASON']

export function services(command: Command): Promise<void> {
  const name = spelled(command.args.at(0))
  const { json } = command.opts<{ json?: boolean }>()
  return withRegistry(command, async (registry) => {
    const entries: Entry[] = []
    for await (const entry of registry.iterateEntries(`${SERVICES}/${name}`)) entries.push(entry)
    const instances = statusesOf(entries)
    if (instances.length === 0 && name !== '') {
      throw new Exit(MISSING, `No instance of ${quote(name)} is registered.`)
    }
    // A script that was written for the first five columns sees no others until they say something.
    const isTelling = instances.some(hasState)
    const showsState = isTelling || onTerminal()
    const rows = instances.map((each) => [...toRow(each), ...(showsState ? stateOf(each) : [])])
    if (json) await printLines(instances.map((each) => showJson(toJson(each, isTelling))))
    else if (instances.length > 0) await printTable(rows, [...HEADING, ...STATE_HEADING])
    else if (onTerminal()) tell('No service is registered.')
  })
}

export function drain(command: Command): Promise<void> {
  return change(command, 'drain')
}

export function resume(command: Command): Promise<void> {
  return change(command, 'resume')
}

function change(command: Command, verb: 'drain' | 'resume'): Promise<void> {
  const [service, id] = command.args
  return withRegistry(command, async (registry) => {
    if (await registry[verb](service, id)) return
    throw new Exit(MISSING, `The service ${quote(service)} has no instance ${quote(id)}.`)
  })
}

function hasState({ health, value }: Status): boolean {
  const { weight, tags, zone } = traitsOf(value)
  return health !== 'healthy' || weight !== 1 || tags.length > 0 || zone !== undefined
}

function toJson(instance: Status, withState: boolean): object {
  const { service, id, value, expiresAt, error, health, reason } = instance
  return { service, id, value, expiresAt, error, ...(withState && { health, reason }) }
}

function toRow(instance: Status): string[] {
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

function stateOf({ health, reason, value }: Status): string[] {
  const { weight, tags, zone } = traitsOf(value)
  return [health, String(weight), tags.join(','), zone, reason].map((text) => escaped(text || '-'))
}

function addressOf({ type, host, port, url }: Record<string, unknown>): string {
  if (typeof url === 'string') return url
  if (typeof host !== 'string') return typeof type === 'string' ? type : ''
  const scheme = typeof type === 'string' ? `${type}://` : ''
  const end = typeof port === 'number' || typeof port === 'string' ? `:${port}` : ''
  return scheme + (/^[\da-f]*:[\da-f]*:/i.test(host) ? `[${host}]` : host) + end
}
