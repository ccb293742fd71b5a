import type { Command } from 'commander'
import { storeName } from '../../server/store-name'
import { clientOptions, using } from '../client'
import { escaped, printLines, printTable } from '../output'
import { showDocument, showJson } from '../show'

/** These count the calls of this one short process, which tells nobody anything. */
const OWN_COUNTERS = ['calls', 'errors', 'pending', 'watchers']

export async function stats(command: Command): Promise<void> {
  const options = await clientOptions(command)
  const figures = await using(options, async (registry) => {
    const ofStore = await registry.stats()
    return {
      store: storeName(options.store),
      ...(options.namespace ? { namespace: options.namespace } : {}),
      keys: ofStore.keys ?? (await registry.count()),
      ...Object.fromEntries(
        Object.entries(ofStore).filter(
          ([name, figure]) => !OWN_COUNTERS.includes(name) && figure !== undefined,
        ),
      ),
    }
  })
  if (command.opts<{ json?: boolean }>().json) return printLines([showDocument(figures)])
  return printTable(
    Object.entries(figures).map(([name, figure]) => [
      escaped(name),
      typeof figure === 'string' ? escaped(figure) : showJson(figure),
    ]),
  )
}
