import type { CommandName, Options, Registry } from '../../plugin/api'
import {
  codeOf,
  invalidArgument,
  loadNatsDoor,
  messageOf,
  type NatsListener,
  type NatsSettings,
  natsSettings,
  Tree,
} from '../../plugin/internal'
import type { Calls } from './calls'
import type { Log } from './log'
import { Caller } from './rights/caller'

const VISIT = { door: 'nats', caller: Caller.ANYONE }

/** Answers on `<subject>.*`. Who may call is for the NATS server's permissions to say. */
export async function openNatsDoor(
  url: string,
  options: Options,
  registry: Registry,
  calls: Calls,
  log: Log,
): Promise<NatsListener> {
  const settings = doorSettings(url, options)
  refuseLoop(settings, options)
  return (await loadNatsDoor()).listenForRegistry(settings, {
    registry,
    timeout: Tree.dispatcherOf(registry).timeout,
    handle: (subject, args) =>
      calls.run(VISIT, subject.slice(settings.subject.length + 1) as CommandName, args),
    onAside: (isAside) => (isAside ? log('warn', 'nats_aside') : log('info', 'nats_back')),
    onTrouble: (error) => log('warn', 'nats_down', { code: codeOf(error), message: error.message }),
  })
}

/** The store may have a URL too, so an error says which one is at fault. */
function doorSettings(url: string, { nats }: Options): NatsSettings {
  try {
    return natsSettings(url, nats)
  } catch (error) {
    throw invalidArgument(`--nats: ${messageOf(error)}`)
  }
}

function refuseLoop({ subject, servers }: NatsSettings, { store, nats }: Options): void {
  if (typeof store !== 'string' || !/^nats:/i.test(store)) return
  const behind = natsSettings(store, nats)
  if (behind.subject !== subject || !behind.servers.some((each) => servers.includes(each))) return
  throw invalidArgument(
    '--store and --nats name the same subject, so the service would call itself. Give it another store.',
  )
}
