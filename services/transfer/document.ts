import { formatOfName } from './format-names'
import { parseJson } from './json'
import type { Node } from './nodes'

/** A file of settings: JSON where its name says so, and otherwise YAML. None if it is empty. */
export async function parseDocument(file: string, text: string): Promise<Node | undefined> {
  const format = formatOfName(file)
  // As text, the namespace 007 and a token of many digits stay what they are.
  if (format === 'json' || format === 'jsonc')
    return parseJson(text, { numbers: 'text', jsonc: true })
  return (await import('./yaml')).parseYaml(text, 'text')
}
