import { createHash } from 'node:crypto'
import { DEFAULT_LIMITS, isToken, messageOf, parseBranch, quote } from '../../../plugin/internal'
import { parseSettingsFile } from '../../transfer/settings-file'
import { Flaw, located } from '../../transfer/flaw'
import type { Node } from '../../transfer/nodes'
import { parsePin } from './pins'
import { ANY_PIN, Rights } from './rights'

/** One entry of the file. */
export interface Grant {
  name: string
  digest: string
  rights: Rights
}

const FIELDS = ['token', 'read', 'write', 'pins']
const NAME = /^[\p{L}\p{N}][\p{L}\p{N} _.:@/+-]{0,63}$/u
const SHAPE = '{ "billing": { "token": "…", "read": ["config/billing"], "write": [] } }'

/** Tokens are kept and compared only as this, so the time of a comparison tells nothing of them. */
export function digestOf(token: string): string {
  return createHash('sha256').update(token).digest('hex')
}

/** No error shows a token, or a text that may be one in the wrong place. */
export async function parseTokens(
  file: string,
  text: string,
  reserved: string[],
): Promise<Grant[]> {
  try {
    const root = await parseSettingsFile(file, text).catch((error: unknown) => {
      throw new Flaw('It is not valid JSON or YAML, or gives a name twice.', (error as Flaw).line)
    })
    // Only comments. A blank file is more likely one that is being written.
    if (!root && text.trim() !== '') return []
    if (!(root?.content instanceof Map)) throw new Flaw(`It must be an object, such as ${SHAPE}.`)
    const seen = new Set(reserved)
    return Array.from(root.content, ([name, node]) => {
      const grant = grantOf(name, node)
      if (seen.has(grant.digest))
        throw new Flaw(
          `${quote(name)} has a token that is already in use. Give it its own.`,
          node.line,
        )
      seen.add(grant.digest)
      return grant
    })
  } catch (error) {
    throw located(error, `--tokens ${file}`)
  }
}

function grantOf(name: string, { content, line }: Node): Grant {
  if (!(content instanceof Map) || !content.has('token'))
    throw new Flaw(`Each entry needs a name and a token, as in ${SHAPE}.`, line)
  if (!NAME.test(name))
    throw new Flaw(
      'A name has up to 64 letters, digits, spaces and _.:@/+-, and begins with no sign.',
      line,
    )
  for (const [field, node] of content)
    if (!FIELDS.includes(field))
      throw new Flaw(`${quote(name)} has an unknown field. Known: ${FIELDS.join(', ')}.`, node.line)
  const [read, write] = ['read', 'write'].map((field) => branchesOf(field, content.get(field)))
  return {
    name,
    digest: digestIn(content.get('token') as Node),
    rights: new Rights(read, write, pinsOf(content.get('pins'))),
  }
}

function digestIn({ content, line }: Node): string {
  const token = typeof content === 'number' ? String(content) : content
  if (!isToken(token))
    throw new Flaw('A token must be 1 to 4096 ASCII characters, with no space.', line)
  if (!/^sha256:/i.test(token)) return digestOf(token)
  const hash = token.slice('sha256:'.length).toLowerCase()
  // That of an empty text is usually of a variable that failed to expand.
  if (/^[\da-f]{64}$/.test(hash) && hash !== digestOf('')) return hash
  throw new Flaw(
    'A hash must be "sha256:" and the 64 hex digits of a token that is not empty.',
    line,
  )
}

function pinsOf(node: Node | undefined): string[] | undefined {
  if (!node) return undefined
  const shape = `pins must be a list of patterns, such as ["role:shop", "sys:entity,base:shop"], or ["${ANY_PIN}"].`
  if (!Array.isArray(node.content)) throw new Flaw(shape, node.line)
  return node.content.map(({ content, line }) => {
    if (content === ANY_PIN || parsePin(content)) return content as string
    throw new Flaw(shape, line)
  })
}

function branchesOf(field: string, node: Node | undefined): string[] {
  if (!node) return []
  if (!Array.isArray(node.content))
    throw new Flaw(`${field} must be a list of keys, such as ["config/billing"].`, node.line)
  return node.content.map(({ content, line }) => {
    // An empty item in YAML must not pass for the root.
    if (typeof content !== 'string' && typeof content !== 'number')
      throw new Flaw(`Each item of ${field} must be a key. For the whole tree, write "/".`, line)
    if (String(content).includes('*'))
      throw new Flaw('A right is no glob. A key covers all below it, and "/" the whole tree.', line)
    try {
      return parseBranch(content, DEFAULT_LIMITS)
    } catch (error) {
      throw new Flaw(messageOf(error), line)
    }
  })
}
