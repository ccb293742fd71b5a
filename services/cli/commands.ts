/* The client commands and their help. Each loads its code only when it runs. */
import { type Command, Option } from 'commander'
import { FORMATS, WRITTEN_FORMATS } from '../transfer/format-names'
import { type Add, commaList, examples, wholeNumber } from './help'
import { addHistoryCommands, addWrappingCommands } from './operator-commands'
import { addStoreFlags } from './store-flags'

type Action = (command: Command) => Promise<void>

const ACTIONS: Record<string, () => Promise<Action>> = {
  get: async () => (await import('./actions/keys')).get,
  set: async () => (await import('./actions/keys')).set,
  list: async () => (await import('./actions/keys')).list,
  tree: async () => (await import('./actions/tree')).tree,
  remove: async () => (await import('./actions/keys')).remove,
  watch: async () => (await import('./actions/watch')).watch,
  history: async () => (await import('./actions/history')).history,
  rollback: async () => (await import('./actions/history')).rollback,
  purge: async () => (await import('./actions/history')).purge,
  exec: async () => (await import('./actions/exec')).exec,
  lock: async () => (await import('./actions/lock')).lock,
  register: async () => (await import('./actions/register')).register,
  services: async () => (await import('./actions/services')).services,
  drain: async () => (await import('./actions/services')).drain,
  resume: async () => (await import('./actions/services')).resume,
  stats: async () => (await import('./actions/stats')).stats,
  import: async () => (await import('./actions/import')).importFile,
  export: async () => (await import('./actions/export')).exportTree,
  copy: async () => (await import('./actions/copy')).copy,
  call: async () => (await import('./actions/call')).call,
}

export function addClientCommands(program: Command): void {
  const add: Add = (usage, summary) => {
    const command = program.command(usage).description(summary)
    addStoreFlags(command.optionsGroup('Store options:'))
      .addOption(
        new Option('--token <token>', 'for a registry service, over HTTP or NATS').env(
          'REGISTRY_TOKEN',
        ),
      )
      .option('--timeout <duration>', 'the deadline of each call (default: 5s)')
    return command
      .optionsGroup('Options:')
      .action(async () => (await ACTIONS[command.name()]())(command))
  }

  add('get <key>', "print a key's value")
    .option('--json', 'print text as JSON too, in quotes')
    .option('-n, --no-newline', 'add no line end after the value')
    .addHelpText('after', examples('$0 get config/db/host', '$0 get -n tls/cert > cert.pem'))

  add('set <key> <value>', 'give a key a value; - reads standard input')
    .option('--json', 'the value is JSON, not text')
    .option('--ttl <duration>', 'expire after 30s or 2h, or at 2030-01-31T09:00Z; 0 for never')
    .option('--idle <duration>', 'expire once nobody has read or written it for this long')
    .option('--keep-ttl', 'keep the expiry that the key has')
    .option('--meta <json>', 'a JSON object to keep beside the value')
    .addHelpText(
      'after',
      examples(
        '$0 set config/db/host db.internal',
        '$0 set config/db/port 5432 --json',
        '$0 set maintenance on --ttl 30m',
        '$0 set tls/cert - < cert.pem',
      ),
    )

  add('list [key]', 'print the names below a key')
    .alias('ls')
    .option('-r, --recurse', 'every level, breadth first')
    .option('--json', 'print one JSON list')
    .addHelpText('after', examples('$0 list', '$0 list config --recurse'))

  add('tree [key]', 'print a branch with its values')
    .option('--depth <levels>', 'show only this many levels', wholeNumber)
    .option('--json', 'print each entry as a line of JSON')
    .addHelpText('after', examples('$0 tree --depth 2', '$0 tree config | grep 5432'))

  add('remove <key>', "remove a key's value")
    .alias('rm')
    .option('-r, --recurse', 'also remove every key below it')
    .option('--all', 'allow it to empty a whole mounted store')
    .addHelpText('after', examples('$0 remove maintenance', '$0 remove config/old --recurse'))

  add('watch [key]', 'print each change at and below a key')
    .option('--initial', 'first print what is there')
    .option('--json', 'print each change as a line of JSON')
    .addHelpText('after', examples('$0 watch config', '$0 watch services --initial --json'))

  addHistoryCommands(add)

  add('services [name]', 'print the instances of services, and their health')
    .option('--json', 'print each instance as a line of JSON')
    .addHelpText('after', examples('$0 services', '$0 services billing --json'))

  add('drain <service> <id>', 'keep calls from an instance').addHelpText(
    'after',
    examples('$0 drain billing 5f2a9c41d07be863', '$0 services billing'),
  )

  add('resume <service> <id>', 'let a drained instance have calls again').addHelpText(
    'after',
    examples('$0 resume billing 5f2a9c41d07be863'),
  )

  addWrappingCommands(add)

  add('stats', 'print which store this is, and its size')
    .option('--json', 'print one JSON object')
    .addHelpText('after', examples('$0 stats', '$0 stats --namespace staging --json'))

  add('import <file>', 'check a file, then write its keys; - reads standard input')
    .option('--key <key>', 'put everything below this key')
    .option('--dry-run', 'check, print the keys, and write nothing')
    .option('--diff', 'print what would be added, changed and removed, and write nothing')
    .option('--prune', 'also remove the keys below --key that the file lacks')
    .addOption(new Option('--format <format>', 'where the name does not tell').choices(FORMATS))
    .addOption(
      new Option('--numbers <as>', 'how to store numbers such as 1.10 and 007').choices([
        'text',
        'number',
      ]),
    )
    .option('--split-dots', 'make branches of the dots in names: a.b becomes a/b')
    .option(
      '--profile <name>',
      "lay this Spring profile's documents on top; may be repeated",
      commaList,
    )
    .option(
      '--document <number>',
      'import only this document of several, counting from 1',
      wholeNumber,
    )
    .option('--encoding <name>', 'for a file that is not UTF-8 or UTF-16, such as windows-1252')
    .option('--skip-unreadable', 'go on without the keys whose values cannot be decoded')
    .option('--include-live', "also write a backup's locks and registrations")
    .addHelpText(
      'after',
      examples(
        '$0 import settings.yaml --key config --dry-run',
        '$0 import .env --key config/billing',
        '$0 import application.properties --key config/shop --split-dots',
        '$0 import settings.toml --key config --prune --diff',
        '$0 import backup.jsonl',
        'consul kv export app/ | $0 import -',
      ),
    )

  add('export [key]', 'print a backup, or a branch as a file of settings')
    .option('--key <key>', 'the same as the argument')
    .option('-o, --output <file>', 'write a file, which is replaced only by a whole export')
    .addOption(
      new Option('--format <format>', 'export, the default, keeps everything').choices([
        'export',
        ...WRITTEN_FORMATS,
      ]),
    )
    .option('--lossy', 'where the format cannot hold a key, write the nearest that it can')
    .option('--skip-unreadable', 'exit with 0 even if some values cannot be decoded')
    .option('--include-live', 'also export locks and registrations')
    .addHelpText(
      'after',
      examples(
        '$0 export -o backup.jsonl',
        '$0 export config | gzip > config.jsonl.gz',
        '$0 export config --format yaml -o settings.yaml',
      ),
    )

  add('copy', 'copy a tree from one store to another')
    .argument('[from]', "the source's URL, in place of --store")
    .argument('[to]', "the destination's URL")
    .option('--to <url>', "the destination's URL, to copy from --store or the default store")
    .option('--key <key>', 'copy only this branch')
    .option('--to-namespace <key>', "the destination's namespace (default: the source's)")
    .option('--to-config <file>', "the destination's library options")
    .addOption(new Option('--to-token <token>', "the destination's token").env('REGISTRY_TO_TOKEN'))
    .option('--dry-run', 'check, print the keys, and write nothing')
    .option('--skip-unreadable', 'go on without the keys whose values cannot be decoded')
    .option('--no-history', 'copy the keys without their history')
    .option('--include-live', 'also copy locks and registrations')
    .addHelpText(
      'after',
      examples(
        '$0 copy consul://127.0.0.1:8500 sqlite:backup.db',
        '$0 copy --to redis://127.0.0.1:6379 --key config',
        '$0 copy sqlite:backup.db sqlite:backup.db --namespace live --to-namespace staging',
      ),
    )

  add(
    'call <command> [args...]',
    'run any registry command, and print its reply as JSON',
  ).addHelpText(
    'after',
    '\nEach argument is name=text, name:=JSON, a JSON object, or - for one on standard input.\n' +
      examples(
        '$0 call info key=config/db/host',
        '$0 call incr key=visits by=5',
        '$0 call cas key=leader version=0 value:=true ttl=10s',
        `$0 call getMany '{"keys":["a","b"]}'`,
      ),
  )
}
