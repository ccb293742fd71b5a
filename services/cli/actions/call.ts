import type { Command } from 'commander'
import type { CommandName } from '../../../plugin/api'
import { commandNamed, invalidArgument, isRecord, quote } from '../../../plugin/internal'
import { withRegistry } from '../client'
import { jsonArgument, typedText } from '../input'
import { printLines } from '../output'
import { showDocument } from '../show'

export async function call(command: Command): Promise<void> {
  const [name, ...words] = command.args
  const known = Object.keys(commandNamed(name).takes)
  const args = new Map<string, unknown>()
  for (const [i, word] of words.entries()) {
    for (const [field, value] of await fieldsOf(word, i + 1)) {
      // The registry lets through what a Seneca message may carry, but here every word is an argument.
      if (!known.includes(field))
        throw invalidArgument(
          `${name} has no argument ${quote(field)}. Known: ${known.join(', ')}.`,
        )
      if (args.has(field)) throw invalidArgument(`${quote(field)} is given twice. Keep one.`)
      args.set(field, value)
    }
  }
  return withRegistry(command, async (registry) => {
    const reply = await registry.call(name as CommandName, Object.fromEntries(args) as never)
    await printLines([showDocument(reply ?? {})])
  })
}

async function fieldsOf(word: string, position: number): Promise<[string, unknown][]> {
  const [, name, colon, text] = /^(\w+)(:?)=(.*)$/s.exec(word) ?? []
  const label = `Argument ${position}`
  if (name) return [[name, colon ? await jsonArgument(text, label) : typedText(text, label)]]
  if (word === '-' || word.trimStart().startsWith('{')) {
    const object = await jsonArgument(word, label)
    if (isRecord(object)) return Object.entries(object)
  }
  throw invalidArgument(`${label} must be name=text, name:=JSON, or a JSON object.`)
}
