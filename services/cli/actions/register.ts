import { once } from 'node:events'
import { createConnection } from 'node:net'
import type { Command } from 'commander'
import { HOST, invalidArgument, isWeight, messageOf, reachable } from '../../../plugin/internal'
import { withRegistry } from '../client'
import { Exit } from '../exit'
import { tell } from '../output'
import { Child } from '../wrapping/child'
import { wrappedBy } from '../wrapping/flags'
import { Signals } from '../wrapping/signals'

interface Flags {
  port: number
  host?: string
  id?: string
  ttl?: string
  tag?: string[]
  weight?: string
  zone?: string
  checkPort?: boolean
}

export function register(command: Command): Promise<void> {
  const { name, argv, killTimeout } = wrappedBy(command)
  const flags = command.opts<Flags>()
  const instance = instanceOf(flags)
  const signals = new Signals()

  return withRegistry(command, async (registry) => {
    const registration = await registry.register(name, instance, {
      id: flags.id,
      ttl: flags.ttl,
      check: flags.checkPort ? (signal) => reach(instance, signal) : undefined,
      onError: (error) =>
        tell(`Cannot renew the registration, and will try again. ${messageOf(error)}`),
    })
    signals.ending.throwIfAborted()
    // Callers stop before the command does.
    signals.beforeEnding = () => registration.stop()
    const env = { ...process.env, REGISTRY_INSTANCE_ID: registration.id }
    signals.child = new Child(argv, env, killTimeout)
    throw new Exit(await signals.child.ended)
  })
}

function instanceOf({ port, host, tag, weight, zone }: Flags): { host: string; port: number } {
  if (port < 1 || port > 65_535) throw invalidArgument('--port must be from 1 to 65535.')
  const [wanted, isHost] = HOST
  if (host !== undefined && !isHost(host)) throw invalidArgument(`--host must be ${wanted}.`)
  if (weight !== undefined && !isWeight(/^[\d.]+$/.test(weight) && Number(weight)))
    throw invalidArgument('--weight must be a number from 0 to 1,000,000.')
  return {
    host: reachable(host),
    port,
    ...(weight !== undefined && { weight: Number(weight) }),
    ...(tag && { tags: tag }),
    ...(zone && { zone }),
  }
}

async function reach(
  { host, port }: { host: string; port: number },
  signal: AbortSignal,
): Promise<void> {
  const socket = createConnection({ host, port })
  await once(socket, 'connect', { signal }).finally(() => socket.destroy())
}
