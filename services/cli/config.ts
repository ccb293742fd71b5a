import { readFile } from 'node:fs/promises'
import { extname, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { invalidArgument, messageOf, quote } from '../../plugin/base/errors'
import { isRecord } from '../../plugin/base/values'
import type { Options } from '../../plugin/options'

// The compiler would turn a plain import() into require(), which cannot load every ES module.
// eslint-disable-next-line @typescript-eslint/no-implied-eval
const importModule = new Function('url', 'return import(url)') as (
  url: string,
) => Promise<Record<string, unknown>>

/** The options in a `--config` file. `connect` checks them. */
export async function readConfig(file: string): Promise<Options> {
  let options: unknown
  try {
    if (/^\.[cm]?js$/i.test(extname(file))) {
      const module = await importModule(pathToFileURL(resolve(file)).href)
      options = await ('default' in module ? module.default : { ...module })
    } else {
      const { parse } = await import('yaml')
      options = parse(await readFile(file, 'utf8'), { prettyErrors: false }) ?? {}
    }
  } catch (error) {
    throw invalidArgument(`Cannot load ${quote(file)}: ${messageOf(error)}`)
  }
  if (isRecord(options)) return { ...options }
  throw invalidArgument(`${quote(file)} must hold an object of options, such as { "ttl": "1h" }.`)
}
