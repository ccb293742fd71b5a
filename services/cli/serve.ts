import { type Command, Option } from 'commander'
import { LEVELS } from '../log-levels'
import type { ServeFlags } from '../server/settings'
import { commaList } from './help'
import { addStoreFlags, libraryOptions } from './store-flags'

const EXAMPLES = `
Examples:
  $ seneca-registry serve
  $ seneca-registry serve --store consul://127.0.0.1:8500 --nats nats://127.0.0.1:4222
  $ REGISTRY_TOKEN=… seneca-registry serve --host 0.0.0.0 --allow-host registry.example.com
  $ seneca-registry serve --config registry.yaml --tokens tokens.yaml --audit audit.jsonl`

export function addServe(program: Command): void {
  const serve = program
    .command('serve')
    .description('run the registry service: HTTP, the console, and NATS if asked')
    .addHelpText('after', EXAMPLES)
  for (const option of serviceOptions()) serve.addOption(option)
  addStoreFlags(serve).action(async () => {
    const { runService } = await import('../server/run')
    await runService(serve.optsWithGlobals<ServeFlags>(), await libraryOptions(serve))
  })
}

function serviceOptions(): Option[] {
  return [
    new Option('--host <address>', 'where to listen; beyond loopback needs a token').default(
      '127.0.0.1',
    ),
    new Option('--port <number>', 'the port; 0 picks a free one').default('10101'),
    new Option('--nats <url>', 'also answer on this NATS server').env('REGISTRY_NATS'),
    new Option('--nats-trusted', 'ask for no token on NATS, and leave that to its own permissions'),
    new Option('--token <token>', 'what callers must present').env('REGISTRY_TOKEN'),
    new Option('--read-token <token>', 'a second token that cannot write').env(
      'REGISTRY_READ_TOKEN',
    ),
    new Option('--tokens <file>', 'named tokens with rights to branches, as JSON or YAML'),
    new Option('--audit <file>', 'append a line for each write and each refusal'),
    new Option('--allow-host <name>', 'a host name that callers use; may be repeated').argParser(
      commaList,
    ),
    new Option('--allow-origin <origin>', 'a site whose pages may call; may be repeated').argParser(
      commaList,
    ),
    new Option('--tls-cert <file>', 'serve HTTPS with this PEM certificate chain'),
    new Option('--tls-key <file>', "the certificate's PEM private key"),
    new Option('--max-age <duration>', 'how long a shared cache may keep a key').default('0'),
    new Option('--max-age-missing <duration>', 'the same for a 404 (default: --max-age)'),
    new Option('--max-body <bytes>', 'the largest request body').default('67108864'),
    new Option('--max-connections <number>', 'connections at one time').default('10000'),
    new Option('--max-streams <number>', 'watch streams at one time').default('2000'),
    new Option('--sweep <duration>', 'how often expired keys are deleted; 0 for never').default(
      '1m',
    ),
    new Option('--log-level <level>', 'debug also logs each request')
      .choices(LEVELS)
      .default('info'),
  ]
}
