import type { Command } from 'commander'
import { invalidArgument, parseDuration } from '../../../plugin/internal'

const LONGEST_KILL_TIMEOUT = 86_400_000

/** What `exec`, `lock` and `register` share: a name, then the command to run. */
export function wrappedBy(command: Command): { name: string; argv: string[]; killTimeout: number } {
  const [name, ...argv] = command.args
  const killTimeout = parseDuration(command.opts().killTimeout, '--kill-timeout')
  if (killTimeout > LONGEST_KILL_TIMEOUT)
    throw invalidArgument('--kill-timeout must be a day at most.')
  if (argv[0] === '') throw invalidArgument('The command after -- is empty.')
  return { name, argv, killTimeout }
}
