import type { Command } from 'commander'
import { invalidArgument, quote } from '../../../plugin/base/errors'
import { isRecord } from '../../../plugin/base/values'
import { commandNamed } from '../../../plugin/commands/table'
import type { CommandName } from '../../../plugin/commands/types'
import { withRegistry } from '../client'
import { jsonArgument } from '../input'
import { printLines } from '../output'
import { showDocument } from '../show'

export async function call(command: Command): Promise<void> {
  const [name, ...words] = command.args
  commandNamed(name)
  const args = new Map<string, unknown>()
  for (const [i, word] of words.entries()) {
    for (const [field, value] of await fieldsOf(word, i + 1)) {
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
  if (name) return [[name, colon ? await jsonArgument(text, `The argument ${quote(name)}`) : text]]
  if (word === '-' || word.trimStart().startsWith('{')) {
    const object = await jsonArgument(word, `Argument ${position}`)
    if (isRecord(object)) return Object.entries(object)
  }
  throw invalidArgument(`Argument ${position} must be name=text, name:=JSON, or a JSON object.`)
}
