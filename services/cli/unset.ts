import type { Command } from 'commander'
import { invalidArgument } from '../../plugin/internal'

/** The arguments that are data, which may well be empty. */
const DATA = ['value', 'args', 'command']

/** In a shell, an unset variable in quotes gives an empty word. Its default would be other data. */
export function refuseEmptyWords(command: Command): void {
  const refuse = (what: string, remedy: string): never => {
    throw invalidArgument(
      `${what} is empty, as from an unset variable. Give it a value, or ${remedy}.`,
    )
  }
  for (const option of command.options) {
    const name = option.attributeName()
    if (![command.getOptionValue(name)].flat().includes('')) continue
    if (command.getOptionValueSource(name) !== 'env') refuse(String(option.long), 'leave it out')
    // With no token a client reaches less, and `serve` refuses an empty one by itself.
    else if (!/token$/i.test(name)) refuse(String(option.envVar), 'unset it')
  }
  for (const [i, argument] of command.registeredArguments.entries()) {
    const name = argument.name()
    if (command.args[i] === '' && !DATA.includes(name))
      refuse(
        `The argument <${name}>`,
        name === 'key' ? 'write / for the root' : 'check the variable',
      )
  }
}
