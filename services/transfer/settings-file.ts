import { Flaw } from './flaw'
import { formatOfName } from './format-names'
import type { Node } from './nodes'
import { parseJson } from './readers/json'

/** One of our own files of settings: JSON where its name says so, and otherwise YAML. None if it is empty. */
export async function parseSettingsFile(file: string, text: string): Promise<Node | undefined> {
  const format = formatOfName(file)
  // As text, the namespace 007 and a token of many digits stay what they are.
  if (format === 'json' || format === 'jsonc')
    return parseJson(text, { numbers: 'text', jsonc: true })
  const documents = (await import('./readers/yaml')).parseYaml(text, 'text')
  if (documents.length <= 1) return documents.at(0)
  throw new Flaw('A second YAML document starts here. Keep one.', documents[1].line)
}
