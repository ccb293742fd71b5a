/* The commands for history, and those that run another program. */
import type { Command } from 'commander'
import { type Add, commaList, examples, wholeNumber } from './help'

const repeated = (item: string, earlier: string[] = []): string[] => [...earlier, item]

export function addHistoryCommands(add: Add): void {
  add('history <key>', "print a key's changes, newest first")
    .option('--limit <count>', 'only this many', wholeNumber)
    .option('--json', 'print each change as a line of JSON')
    .addHelpText(
      'after',
      examples('$0 history config/db/host', '$0 history config/db/host --limit 2 --json'),
    )

  add('rollback <key>', "undo a key's last change, or go back to an earlier state")
    .option('-r, --recurse', 'the last change to the whole branch')
    .option(
      '--to <when>',
      "a change's id, a time such as 2026-01-31T09:00Z, or 10m for that long ago",
    )
    .option('--change <id>', 'undo this change, in place of the last')
    .option('--dry-run', 'print the writes, and make none')
    .option('--json', 'print the result as one JSON object')
    .addHelpText(
      'after',
      examples(
        '$0 rollback config/db/host',
        '$0 rollback config --recurse --dry-run',
        '$0 rollback config --recurse --to 10m',
      ),
    )

  add('purge <key>', "remove a key's history for good, and keep its value")
    .option('-r, --recurse', 'also that of every key below it')
    .addHelpText('after', examples('$0 purge config/db/password'))
}

export function addWrappingCommands(add: Add): void {
  const wrapper = (usage: string, summary: string, killTimeout: string): Command =>
    add(`${usage} <command...>`, summary)
      .usage(`[options] ${usage.split(' ')[1]} -- <command...>`)
      .option(
        '--kill-timeout <duration>',
        'from SIGTERM to SIGKILL, where it must be stopped',
        killTimeout,
      )

  wrapper('exec <key>', 'run a command with a branch in its environment', '10s')
    .option('--watch', 'restart it when the branch changes')
    .option('--prefix <text>', 'begin each name with this')
    .option(
      '--allow-env <name>',
      'let a key set this variable, such as PATH; may be repeated',
      commaList,
    )
    .addHelpText(
      'after',
      '\nBelow the key, db/host gives DB_HOST.\n' +
        examples(
          '$0 exec config/billing -- node app.js',
          '$0 exec config/billing --watch -- ./server --port 8080',
        ),
    )

  wrapper('lock <name>', 'run a command while holding a lock', '5s')
    .option('--wait <duration>', 'give up after this long; 0 tries once (default: never)')
    .option('--ttl <duration>', 'how long the lock outlives a dead holder (default: 10s)')
    .addHelpText(
      'after',
      '\nREGISTRY_LOCK_TOKEN has the fencing token. The status is 75 if the lock is taken or lost.\n' +
        examples('$0 lock migrate -- ./migrate.sh', '$0 lock nightly --wait 0 -- python report.py'),
    )

  wrapper('register <service>', 'keep a command registered while it runs', '10s')
    .requiredOption('--port <number>', 'the port that it listens on', wholeNumber)
    .option(
      '--host <address>',
      "where callers reach it (default: this machine's first outward address)",
    )
    .option('--check-port', 'take calls only while the port accepts connections')
    .option('--id <id>', "the instance's id (default: random)")
    .option('--ttl <duration>', 'how long it outlives a crash (default: 10s)')
    .option('--tag <tag>', 'a tag; may be repeated', repeated)
    .option('--weight <number>', 'its share of the calls (default: 1)')
    .option('--zone <name>', 'where it runs')
    .addHelpText(
      'after',
      examples('$0 register web --port 8000 --check-port -- python -m http.server 8000'),
    )
}
