#!/usr/bin/env node
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { Command, CommanderError } from 'commander'
import { messageOf } from '../../plugin/internal'
import { addClientCommands } from './commands'
import { Exit, FAILED } from './exit'
import { examples } from './help'
import { tell } from './output'
import { addServe } from './serve'
import { addStoreFlags } from './store-flags'
import { refuseEmptyWords } from './unset'

const NAME = 'seneca-registry'

function createProgram(): Command {
  const manifest = readFileSync(join(__dirname, '../../../package.json'), 'utf8')
  const program = new Command(NAME)
    .description('See, change, back up and serve a tree of keys.')
    .version((JSON.parse(manifest) as { version: string }).version)
    .enablePositionalOptions()
    .exitOverride()
    .configureHelp({
      subcommandTerm: (command) =>
        `${command.name()} ${command.usage().replace(/\[options] ?/, '')}`.trim(),
    })
    .configureOutput({ outputError: () => undefined })
    .addHelpText(
      'after',
      examples(
        '$0 set config/db/host db.internal',
        '$0 tree config',
        '$0 services --store consul://127.0.0.1:8500',
        '$0 import settings.yaml --key config',
        '$0 help import',
      ) + '\n\nExit status: 0 for success, 1 for a missing key, 2 for an error.',
    )
  // The store's flags also work before the command's name, as in a shell alias.
  addStoreFlags(program).hook('preAction', (_program, command) => {
    for (const name of Object.keys(program.opts())) {
      const given = program.getOptionValueSource(name) === 'cli'
      if (given && command.getOptionValueSource(name) !== 'cli')
        command.setOptionValueWithSource(name, program.getOptionValue(name), 'cli')
    }
  })
  program.hook('preAction', (_program, command) => {
    refuseEmptyWords(command)
    // Node's own status for a crash is 1, which to a client's caller means a missing key.
    if (command.name() !== 'serve')
      process.on('uncaughtException', (error) => process.exit(report(error)))
  })
  addClientCommands(program)
  addServe(program)
  return program
}

/** Says what went wrong in one line, and gives the exit status. */
function report(error: unknown): number {
  let message = messageOf(error)
  if (error instanceof CommanderError) {
    if (error.exitCode === 0) return 0
    // It has printed the help.
    if (error.code === 'commander.help') return FAILED
    // What follows the "=" of a misspelled flag may be a secret.
    const cause = message.replace(/^error: /, '').replace(/(unknown option '[^=]*)=.*'/s, "$1'")
    message = `${cause[0].toUpperCase()}${cause.slice(1).replace(/\.$/, '')}. See --help.`
    // A single dash is more often the start of a value, such as a password, than a flag.
    if (/^unknown option '-[^-].+'/s.test(cause))
      message =
        'An argument begins with a dash. Put -- before a value, or see --help for the flags.'
    message = message.replace(/\.?\n\((.*)\)\./, '. $1')
  }
  if (message !== '') tell(`${NAME}: ${message.replace(/\s*\n\s*/g, ' ')}`)
  return error instanceof Exit ? error.status : FAILED
}

// A failed write reaches its own callback. Unheard, the event would also crash the process.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined)

createProgram()
  .parseAsync()
  .catch((error) => (process.exitCode = report(error)))
