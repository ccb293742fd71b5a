import { type CommandName, type Options, type Registry, RegistryError } from '../../plugin/api'
import {
  codeOf,
  invalidArgument,
  isCommandName,
  loadNatsDoor,
  messageOf,
  type NatsListener,
  type NatsSettings,
  natsSettings,
  serverOf,
  Tree,
} from '../../plugin/internal'
import { callerOf } from './access'
import type { Audit } from './audit'
import type { Calls } from './calls'
import type { Log } from './log'
import { Caller, type Visit } from './rights/caller'
import type { Tokens } from './rights/tokens'

/** What the door shares with the rest of the service. */
interface Parts {
  registry: Registry
  calls: Calls
  /** None where NATS's own permissions say who may call. */
  tokens: Tokens | undefined
  audit: Audit | undefined
  log: Log
}

/** Answers on `<subject>.*`. */
export async function openNatsDoor(
  url: string,
  options: Options,
  { registry, calls, tokens, audit, log }: Parts,
): Promise<NatsListener> {
  const settings = doorSettings(url, options)
  const nameOn = (subject: string): string => subject.slice(settings.subject.length + 1)

  async function refuse(subject: string, error: unknown): Promise<never> {
    // Of the subject, only what is ours: a caller may have put anything there, also a token.
    const name = nameOn(subject)
    const command = isCommandName(name) || name === 'watch' ? name : null
    const visit = { door: 'nats', caller: Caller.NOBODY }
    log('warn', 'nats_request', { command, code: 'denied' })
    await audit?.refusal(visit, { command, keys: [] })
    throw new RegistryError(
      'denied',
      `${messageOf(error)} Our client takes it as nats.serviceToken.`,
    )
  }

  function admit(subject: string, authorization: string): Visit | Promise<never> {
    try {
      return { door: 'nats', caller: tokens ? callerOf(tokens, authorization) : Caller.ANYONE }
    } catch (error) {
      return refuse(subject, error)
    }
  }

  refuseLoop(settings, options)
  return (await loadNatsDoor()).listenForRegistry(settings, {
    registry,
    timeout: Tree.dispatcherOf(registry).timeout,
    admit,
    handle: (subject, args, _meta, visit) =>
      calls.run(visit as Visit, nameOn(subject) as CommandName, args),
    onAside: (isAside) => (isAside ? log('warn', 'nats_aside') : log('info', 'nats_back')),
    onTrouble: (error) => log('warn', 'nats_down', { code: codeOf(error), message: error.message }),
  })
}

/** The store may have a URL too, so an error says which one is at fault. */
function doorSettings(url: string, { store, nats }: Options): NatsSettings {
  try {
    // The option is the store's, where that is on another NATS server.
    const isOthers = isNats(store) && isNats(url) && serverOf(store) !== serverOf(url)
    return natsSettings(url, isOthers ? undefined : nats)
  } catch (error) {
    throw invalidArgument(`--nats: ${messageOf(error)}`)
  }
}

function refuseLoop({ subject, servers }: NatsSettings, { store, nats }: Options): void {
  if (!isNats(store)) return
  const behind = natsSettings(store, nats)
  if (behind.subject !== subject || !behind.servers.some((each) => servers.includes(each))) return
  throw invalidArgument(
    '--store and --nats name the same subject, so the service would call itself. Give it another store.',
  )
}

/** The options for the service's stores. Where `nats` is the door's, a mount on another server gets none of it. */
export function forStores(options: Options, door: string | undefined): Options {
  if (!isNats(door) || !options.nats || !options.mounts || isNats(options.store)) return options
  const mounts = Object.entries(options.mounts).map(([key, mount]) => [
    key,
    isNats(mount) && serverOf(mount) !== serverOf(door) ? { store: mount, nats: {} } : mount,
  ])
  return { ...options, mounts: Object.fromEntries(mounts) as Options['mounts'] }
}

function isNats(store: unknown): store is string {
  return typeof store === 'string' && /^nats:/i.test(store)
}
