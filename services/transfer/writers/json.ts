import { Nesting } from './nesting'
import { inline, NESTED, numberText, type Writer } from './writer'

const scalar = (value: unknown): string =>
  typeof value === 'number' ? numberText(value) : JSON.stringify(value)

export function jsonWriter(): Writer {
  const nesting = new Nesting()
  const lineAt = (depth: number): string => `\n${'  '.repeat(depth)}`
  /** The objects that are open, with the outermost. */
  let depth = 0
  let isWhole = false

  function closeTo(wanted: number): string {
    let text = ''
    while (depth > wanted) text += `${lineAt(--depth)}}`
    return text
  }

  return {
    ...NESTED,
    line(key, value) {
      if ((isWhole = key === '')) return inline(value, scalar)
      const { kept, names } = nesting.place(key)
      const start = depth === 0 ? '{' : `${closeTo(kept + 1)},`
      depth = kept + names.length
      const path = names.map((name, i) => `${lineAt(kept + 1 + i)}${JSON.stringify(name)}: `)
      return start + path.join('{') + inline(value, scalar)
    },
    end: () => `${depth === 0 && !isWhole ? '{}' : closeTo(0)}\n`,
  }
}
