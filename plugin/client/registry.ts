import { closedError } from '../base/errors'
import type { Key } from '../base/keys'
import type { Context } from '../coordination/context'
import type { Election, ElectionOptions, Term } from '../coordination/election'
import type { Lock, LockOptions } from '../coordination/lock'
import type { Mirror, MirrorOptions } from '../coordination/mirror'
import type { RegisterOptions, Registration } from '../coordination/registration'
import type {
  DiscoverOptions,
  Instance,
  InstanceChange,
  ServiceWatch,
} from '../coordination/services'
import type { Settings, SettingsOptions } from '../coordination/settings'
import { Tree } from '../tree/tree'

/** The typed client. A failed call rejects with a `RegistryError`. */
export class Registry extends Tree {
  readonly #leavers: Context['leavers'] = new Set()
  readonly #told = new Set<string>()
  #warn = (text: string): void => console.warn(`seneca-registry: ${text}`)
  #closing: Promise<void> | undefined

  /** @internal For discovery, which has Seneca's log in place of the console. */
  static contextOf(registry: Registry, warn: (text: string) => void): Context {
    registry.#warn = warn
    return registry.#context()
  }

  /** Keeps `services/<service>/<id>` alive on a lease, until `stop` or `close`. */
  async register(service: Key, value: unknown, options?: RegisterOptions): Promise<Registration> {
    const { register } = await import('../coordination/registration')
    return register(this.#context(), service, value, options)
  }

  /** The instances of a service that take calls, in the order of their ids. */
  async discover<T = unknown>(service: Key, options?: DiscoverOptions): Promise<Instance<T>[]> {
    const { discover } = await import('../coordination/services')
    return discover(this.#context(), service, options)
  }

  /** Keeps calls from an instance until `resume`. Gives false if there is no such instance. */
  async drain(service: Key, id: Key): Promise<boolean> {
    const { drain } = await import('../coordination/draining')
    return drain(this, service, id)
  }

  /** Ends a `drain`. Gives false if there is no such instance. */
  async resume(service: Key, id: Key): Promise<boolean> {
    const { resume } = await import('../coordination/draining')
    return resume(this, service, id)
  }

  /** The live form of `discover`. The listener first gets a `join` for each instance there is. */
  async watchService<T = unknown>(
    service: Key,
    listener?: (change: InstanceChange<T>) => unknown,
    options?: MirrorOptions,
  ): Promise<ServiceWatch<T>> {
    const { watchService } = await import('../coordination/services')
    return watchService(this.#context(), service, listener, options)
  }

  /** Waits for the lock `locks/<name>`, and holds it until `release` or `close`. */
  async lock(name: Key, options?: LockOptions): Promise<Lock> {
    const { lock } = await import('../coordination/lock')
    return lock(this.#context(), name, options)
  }

  /** Stands for `leaders/<name>` until `stop` or `close`, and calls `lead` each time that it wins. */
  async elect(
    name: Key,
    lead: (term: Term) => unknown,
    options?: ElectionOptions,
  ): Promise<Election> {
    const { elect } = await import('../coordination/election')
    return elect(this.#context(), name, lead, options)
  }

  /** A live local copy of a branch, with synchronous reads. */
  async mirror<T = unknown>(key?: Key, options?: MirrorOptions): Promise<Mirror<T>> {
    const { mirror } = await import('../coordination/mirror')
    return mirror(this.#context(), key, options)
  }

  /** Live configuration below a key, with the names and types of the defaults. */
  async settings<Defaults extends object>(
    key: Key,
    defaults: Defaults,
    options?: SettingsOptions<Defaults>,
  ): Promise<Settings<Defaults>> {
    const { settings } = await import('../coordination/settings')
    return settings(this.#context(), key, defaults, options)
  }

  /** Ends registrations, locks and elections, waits for the calls in flight, then lets go. */
  override close(): Promise<void> {
    return (this.#closing ??= this.#leavers.size === 0 ? super.close() : this.#leaveAndClose())
  }

  async #leaveAndClose(): Promise<void> {
    // A turn later, so that a `close` from a listener of a lock's signal joins this one.
    await Promise.resolve()
    await Promise.all([...this.#leavers].map(async (leave) => leave()))
    await super.close()
  }

  #context(): Context {
    if (this.#closing) throw closedError()
    const notify = (text: string): void => {
      if (!this.#told.has(text)) this.#warn(text)
      this.#told.add(text)
    }
    return { tree: this, leavers: this.#leavers, notify }
  }
}
