import { once } from 'node:events'
import type { Command } from 'commander'
import type { Change } from '../../../plugin/api'
import { quote, spelled } from '../../../plugin/internal'
import { withRegistry } from '../client'
import { interruptible } from '../exit'
import { escaped, onTerminal, print, styled, tell } from '../output'
import { showJson, showValue } from '../show'

export function watch(command: Command): Promise<void> {
  const key = command.args.at(0)
  const { initial, json } = command.opts<{ initial?: boolean; json?: boolean }>()
  const toLine = json ? showJson : onTerminal() ? forPeople : forPrograms

  return withRegistry(command, async (registry) => {
    let onError!: (error: unknown) => void
    const failure = new Promise<{ error: unknown }>((resolve) => {
      onError = (error) => resolve({ error })
    })
    const watching = await registry.watch(key, (change) => print(`${toLine(change)}\n`), {
      initial,
      onError,
      onStale: (stale) =>
        tell(
          stale ? 'Lost the store. Trying again.' : 'The store is back, and this is up to date.',
        ),
    })
    // A watch does not keep a process alive on every store.
    const keepAlive = setInterval(() => undefined, 3_600_000)
    const ended = await interruptible((signal) => {
      tell(`Watching ${spelled(key) ? quote(spelled(key)) : 'every key'}. Stop with Ctrl-C.`)
      return Promise.race([failure, once(signal, 'abort')])
    })
    clearInterval(keepAlive)
    watching.stop()
    if ('error' in ended) throw ended.error
  })
}

function forPrograms(change: Change): string {
  const detail = change.type === 'set' ? showValue(change) : escaped(change.reason ?? '')
  return [change.type, change.key, detail].filter(Boolean).join('\t')
}

function forPeople(change: Change): string {
  const start = styled('dim', new Date().toTimeString().slice(0, 8))
  const key = escaped(change.key)
  if (change.type === 'set')
    return `${start} ${styled('green', 'set')}    ${key} = ${showValue(change)}`
  const reason = change.reason ? ` (${escaped(change.reason)})` : ''
  return `${start} ${styled('red', 'remove')} ${key}${reason}`
}
