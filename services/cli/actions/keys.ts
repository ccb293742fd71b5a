import type { Command } from 'commander'
import type { Meta, Registry } from '../../../plugin/api'
import { quote, spelled } from '../../../plugin/internal'
import { refuseMissing, withRegistry } from '../client'
import { Exit, MISSING } from '../exit'
import { escaped, onTerminal, print, printLines, showKey, tell } from '../output'
import { showDocument, showJson } from '../show'

interface SetFlags {
  json?: boolean
  ttl?: string
  idle?: string
  keepTtl?: boolean
  meta?: string
}

export function get(command: Command): Promise<void> {
  const [key] = command.args
  const { json, newline } = command.opts<{ json?: boolean; newline: boolean }>()
  return withRegistry(command, async (registry) => {
    const value = await registry.get(key)
    if (value === undefined) {
      if (!(await hasChildren(registry, key))) refuseMissing(key)
      throw new Exit(MISSING, `${quote(key)} has no value, only keys below it. Try "tree".`)
    }
    let text = typeof value === 'string' && !json ? value : showDocument(value)
    if (onTerminal()) text = escaped(text, '\n\t')
    await print(newline && !text.endsWith('\n') ? `${text}\n` : text)
  })
}

export async function set(command: Command): Promise<void> {
  const [key, given] = command.args
  const flags = command.opts<SetFlags>()
  const { jsonArgument, textArgument } = await import('../input')
  const value = await (flags.json ? jsonArgument(given, 'The value') : textArgument(given))
  const meta = flags.meta === undefined ? undefined : await jsonArgument(flags.meta, '--meta')
  const { ttl, idle, keepTtl } = flags
  const options = { ttl, idle, keepTtl, meta: meta as Meta | undefined }
  return withRegistry(command, (registry) => registry.set(key, value, options))
}

export function list(command: Command): Promise<void> {
  const key = command.args.at(0)
  const { recurse, json } = command.opts<{ recurse?: boolean; json?: boolean }>()
  return withRegistry(command, async (registry) => {
    const keys = await registry.list(key, { recurse })
    if (keys.length === 0 && spelled(key) !== '' && !(await registry.has(spelled(key))))
      refuseMissing(key)
    await printLines(json ? [showJson(keys)] : keys.map(showKey))
  })
}

export function remove(command: Command): Promise<void> {
  const [key] = command.args
  const { recurse, all } = command.opts<{ recurse?: boolean; all?: boolean }>()
  return withRegistry(command, async (registry) => {
    await registry.remove(key, { recurse, all })
    if (!recurse && (await hasChildren(registry, key))) {
      tell(`The keys below ${quote(key)} stay. To remove them too, pass --recurse.`)
    }
  })
}

/** Only for a hint, so credentials that may not list make no error of it. */
function hasChildren(registry: Registry, key: string): Promise<boolean> {
  return registry.list(key, { limit: 1 }).then(
    (keys) => keys.length > 0,
    () => false,
  )
}
