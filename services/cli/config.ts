import { access } from 'node:fs/promises'
import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { Options } from '../../plugin/api'
import { isRecord, messageOf } from '../../plugin/internal'
import { parseSettingsFile } from '../transfer/settings-file'
import { Flaw, located, systemCause } from '../transfer/flaw'
import { toValue } from '../transfer/nodes'
import { openSource } from '../transfer/source'
import { Text } from '../transfer/text'

// The compiler would turn a plain import() into require(), which cannot load every ES module.
// eslint-disable-next-line @typescript-eslint/no-implied-eval
const importModule = new Function('url', 'return import(url)') as (
  url: string,
) => Promise<Record<string, unknown>>

/** The options in a `--config` file. `connect` checks them. */
export async function readConfig(file: string): Promise<Options> {
  try {
    const options = await (/\.[cm]?js$/i.test(file) ? runModule(file) : readData(file))
    if (isRecord(options)) return { ...options }
    throw new Flaw('It must give an object of options, such as { "timeout": "10s" }.')
  } catch (error) {
    throw located(error, file)
  }
}

async function runModule(file: string): Promise<unknown> {
  await access(file).catch((error) => {
    throw new Flaw(`Cannot open it: ${systemCause(error)}.`)
  })
  try {
    const module = await importModule(pathToFileURL(resolve(file)).href)
    return await ('default' in module ? module.default : { ...module })
  } catch (error) {
    throw new Flaw(`It failed to load: ${messageOf(error)}`)
  }
}

async function readData(file: string): Promise<unknown> {
  const source = await openSource(file)
  try {
    const root = await parseSettingsFile(file, await (await Text.of(source)).whole())
    return root ? toValue(root) : {}
  } finally {
    await source.close()
  }
}
