import type { Options } from '../../plugin/api'
import { deferred, ignore } from '../../plugin/internal'
import { createLog } from './log'
import { startService } from './service'
import { parseSettings, type ServeFlags, type ServiceSettings } from './settings'
import { storeName } from './store-name'

const SIGNALS = ['SIGTERM', 'SIGINT'] as const

/** Runs the service as this process, until a signal stops it. */
export async function runService(flags: ServeFlags, options: Options): Promise<void> {
  const settings = await parseSettings(flags)
  const log = createLog(settings.logLevel)
  // A repeat changes nothing: under npm, one Ctrl-C arrives twice. Deadlines bound the stop.
  const signalled = deferred<string>()
  for (const signal of SIGNALS) process.on(signal, signalled.resolve)
  // logrotate is often set up to send it, though the audit needs no signal.
  if (settings.audit !== undefined) process.on('SIGHUP', ignore)

  const service = await startService(settings, options, log)
  const store = storeName(options.store)
  const nats = settings.nats && storeName(settings.nats)
  log('info', 'started', { url: service.url, address: settings.address, store, nats })
  console.log(greeting(service.url, store, nats, settings))

  log('info', 'stopping', { signal: await signalled.promise })
  await service.stop()
  log('info', 'stopped')
}

function greeting(
  url: string,
  store: string,
  nats: string | undefined,
  { tokens, natsTrusted }: ServiceSettings,
): string {
  const curl = tokens.areNeeded ? 'curl -H "Authorization: Bearer $REGISTRY_TOKEN"' : 'curl'
  return [
    `seneca-registry is listening on ${url}`,
    `  store    ${store}`,
    ...(nats ? [`  nats     ${nats}`] : []),
    ...(natsTrusted
      ? ["           Callers there need no token: NATS's own permissions decide."]
      : []),
    `  console  ${url}/`,
    '',
    'Try:',
    `  ${curl} ${url}/act -d '{"role":"registry","cmd":"set","key":"hello","value":"world"}'`,
    `  ${curl} ${url}/act -d '{"role":"registry","cmd":"get","key":"hello"}'`,
    '',
  ].join('\n')
}
