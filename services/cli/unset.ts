import type { Command } from 'commander'
import { refuseUnset } from '../../plugin/internal'

/** The arguments that are data, which may well be empty. */
const DATA = ['value', 'args', 'command']

/** In a shell, an unset variable in quotes gives an empty word. Its default would be other data. */
export function refuseEmptyWords(command: Command): void {
  for (const option of command.options) {
    const name = option.attributeName()
    if (![command.getOptionValue(name)].flat().includes('')) continue
    if (command.getOptionValueSource(name) !== 'env') refuseUnset('', String(option.long))
    // With no token a client reaches less, and `serve` refuses an empty one by itself.
    else if (!/token$/i.test(name)) refuseUnset('', String(option.envVar), 'unset it')
  }
  for (const [i, word] of command.args.entries()) {
    const name = command.registeredArguments.at(i)?.name()
    if (name === undefined || DATA.includes(name)) continue
    const remedy = name === 'key' ? 'write / for the root' : 'check the variable'
    refuseUnset(word, `The argument <${name}>`, remedy)
  }
}
