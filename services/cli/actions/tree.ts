import type { Command } from 'commander'
import type { Entry } from '../../../plugin/api'
import { prefixOf, spelled } from '../../../plugin/internal'
import { counted } from '../../transfer/flaw'
import { pagesOf } from '../../transfer/pages'
import { refuseMissing, withRegistry } from '../client'
import { escaped, onTerminal, printLines, showStatus, styled } from '../output'
import { startProgress } from '../progress'
import { shortened, showJson, showValue, timeLeft } from '../show'

const LONGEST_PREVIEW = 500
const SHORTEST_PREVIEW = 24

interface Branch {
  children: Map<string, Branch>
  entry?: { preview: string; failed: boolean; expiresAt?: number }
  /** Keys below it that `--depth` leaves out. */
  hidden: number
}

export function tree(command: Command): Promise<void> {
  const key = command.args.at(0)
  const { depth = Infinity, json } = command.opts<{ depth?: number; json?: boolean }>()
  const top = spelled(key)
  const pathOf = (entry: Entry): string[] =>
    entry.key === top ? [] : entry.key.slice(prefixOf(top).length).split('/')
  const toLine = json ? showJson : (entry: Entry): string => `${entry.key}\t${showValue(entry)}`

  return withRegistry(command, async (registry) => {
    const root = onTerminal() && !json ? newBranch() : undefined
    const progress = startProgress()
    let count = 0
    for await (const page of pagesOf(registry, key)) {
      count += page.length
      if (root) {
        for (const entry of page) add(root, pathOf(entry), entry, depth)
        progress('Reading', count)
      } else {
        const shown = page.filter((entry) => pathOf(entry).length <= depth)
        await printLines(shown.map((entry) => toLine(entry)))
      }
    }
    if (count === 0) refuseMissing(key)
    if (!root) return
    showStatus('')
    await printLines([...draw(root, top || '/', '', ''), '', counted(count)])
  })
}

function newBranch(): Branch {
  return { children: new Map(), hidden: 0 }
}

function add(root: Branch, path: string[], entry: Entry, depth: number): void {
  let branch = root
  for (const name of path.slice(0, depth)) {
    const child = branch.children.get(name) ?? newBranch()
    branch.children.set(name, child)
    branch = child
  }
  if (path.length > depth) branch.hidden++
  else {
    const preview = shortened(showValue(entry), LONGEST_PREVIEW)
    branch.entry = { preview, failed: entry.error !== undefined, expiresAt: entry.expiresAt }
  }
}

function* draw(branch: Branch, name: string, stem: string, indent: string): Generator<string> {
  const { children, entry, hidden } = branch
  const label = escaped(name)
  const remarks = [
    entry?.expiresAt === undefined ? '' : ` (expires in ${timeLeft(entry.expiresAt)})`,
    hidden === 0 ? '' : ` (${counted(hidden)} below)`,
  ].join('')
  let line = stem + (children.size + hidden > 0 ? styled('bold', label) : label)
  if (entry) {
    const room = (process.stdout.columns || 80) - `${stem}${label} = ${remarks}`.length
    const preview = shortened(entry.preview, Math.max(SHORTEST_PREVIEW, room))
    line += ` = ${styled(entry.failed ? 'red' : 'green', preview)}`
  }
  yield remarks ? line + styled('dim', remarks) : line
  let left = children.size
  for (const [childName, child] of children) {
    const [fork, rail] = --left === 0 ? ['└── ', '    '] : ['├── ', '│   ']
    yield* draw(child, childName, indent + fork, indent + rail)
  }
}
