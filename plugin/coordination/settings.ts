import { ignore } from '../base/awaitable'
import { describe, invalidArgument, quote } from '../base/errors'
import { type Key, prefixOf } from '../base/keys'
import { KEPT } from '../base/limits'
import { checkOptions, OBJECT, refuseUnset } from '../base/option-rules'
import type { Transaction } from '../commands/types'
import type { Watch } from '../tree/watching'
import { spell } from './arguments'
import { checkFunction, type Report, reporter, Subscribers } from './callbacks'
import type { Context } from './context'
import { type Mirror, MIRROR_RULES, mirror, type MirrorOptions } from './mirror'
import { type Setting, type SettingCodec, settingOf } from './setting'
import { freeze, isPlainObject } from './values'

/** Whatever the client's or the store's defaults are. */
const LASTING = { ttl: 0, ...KEPT }

/** What settings can do. No setting may have one of these names. */
export interface SettingsControls<Values> {
  /** Whether the values may be out of date: the store is lost, or the settings have stopped. */
  readonly stale: boolean
  /** Stores a setting. Once it resolves, the property shows it. */
  set<Name extends keyof Values>(name: Name, value: Values[Name]): Promise<void>
  /** Stores several settings, all or none. */
  set(values: Partial<Values>): Promise<void>
  /** Removes stored settings, so that they return to their defaults. */
  reset(name: keyof Values, ...more: (keyof Values)[]): Promise<void>
  /** Tells the listener when this setting has another value. */
  subscribe<Name extends keyof Values>(
    name: Name,
    listener: (value: Values[Name], previous: Values[Name]) => unknown,
  ): Watch
  /** Tells the listener when any of these has another value, once for changes that come together. */
  subscribe<Name extends keyof Values>(
    names: readonly Name[],
    listener: (values: Pick<Values, Name>, previous: Pick<Values, Name>) => unknown,
  ): Watch
  /** Tells the listener when any setting has another value. */
  subscribe(listener: (values: Values, previous: Values) => unknown): Watch
  /** Stops following the store. The last values can still be read. */
  stop(): void
}

/** Live configuration: each setting is a read-only property with the type of its default. */
export type Settings<Values> = Readonly<Values> & SettingsControls<Values>

/** What may go with `settings`. */
export interface SettingsOptions<Values> extends MirrorOptions {
  /** For a setting of a type that JSON cannot hold. */
  codecs?: { [Name in keyof Values]?: SettingCodec<Values[Name]> }
}

type Values = Record<string, unknown>
type Listener = (now: unknown, before: unknown) => unknown

const CONTROLS = ['stale', 'set', 'reset', 'subscribe', 'stop']

export async function settings<Defaults extends object>(
  context: Context,
  key: Key | undefined,
  defaults: Defaults,
  options?: SettingsOptions<Defaults>,
): Promise<Settings<Defaults>> {
  const rules = { ...MIRROR_RULES, codecs: OBJECT }
  const { onStale, onError, codecs } = checkOptions<SettingsOptions<Values>>(
    options,
    rules,
    'settings',
  )
  refuseUnset(key, 'The key of the settings', "write '/' for the root")
  const branch = spell(key)
  const models = parseDefaults(defaults, codecs ?? {}, prefixOf(branch))
  const report = reporter(`settings ${quote(branch)}`, onError)
  const copy = await mirror(context, branch, { onStale, onError: report })
  return new LiveSettings(context, prefixOf(branch), models, copy, report)
    .view as Settings<Defaults>
}

function parseDefaults(defaults: unknown, codecs: Values, prefix: string): Map<string, Setting> {
  if (!isPlainObject(defaults)) {
    throw invalidArgument(
      `The defaults must be an object such as { port: 8080 }; got ${describe(defaults)}.`,
    )
  }
  const stray = Object.keys(codecs).find((name) => !Object.hasOwn(defaults, name))
  if (stray !== undefined)
    throw invalidArgument(
      `The option "codecs" names ${quote(stray)}, which has no default. Give it one.`,
    )
  const all = new Map<string, Setting>()
  for (const [name, value] of Object.entries(defaults)) {
    if (CONTROLS.includes(name)) {
      throw invalidArgument(
        `A setting cannot be named ${quote(name)}: ${CONTROLS.join(', ')} are taken. Rename it.`,
      )
    }
    if (name === '' || spell(name) !== name)
      throw invalidArgument(`The setting ${quote(name)} has an empty segment. Rename it.`)
    const codec = Object.hasOwn(codecs, name) ? codecs[name] : undefined
    all.set(name, settingOf(name, prefix + name, value, codec))
  }
  return all
}

class LiveSettings {
  /** The settings are its only enumerable properties, so it spreads and prints as plain data. */
  readonly view: Values = {}
  readonly #subscribers: Subscribers<Values>
  /** The values that subscribers last heard of, while news for them is waiting. */
  #before: Values | undefined

  constructor(
    private readonly context: Context,
    private readonly prefix: string,
    private readonly settings: Map<string, Setting>,
    private readonly copy: Mirror,
    private readonly report: Report,
  ) {
    this.#subscribers = new Subscribers(report)
    for (const [name, setting] of settings) {
      this.#show(name, setting.fallback())
      this.#show(name, this.#read(name))
    }
    Object.defineProperties(this.view, {
      stale: { get: () => copy.stale },
      set: { value: this.#set.bind(this) },
      reset: { value: this.#reset.bind(this) },
      subscribe: { value: this.#subscribe.bind(this) },
      stop: { value: this.#stop.bind(this) },
    })
    Object.preventExtensions(this.view)
    copy.subscribe(({ key }) => settings.has(key) && this.#update(key))
  }

  /** The stored value, or the default where there is none, or the last good one. */
  #read(name: string): unknown {
    const setting = this.#setting(name)
    if (!this.copy.has(name)) return setting.fallback()
    try {
      return setting.decode(this.copy.get(name))
    } catch (error) {
      this.report(error)
      return this.view[name]
    }
  }

  #show(name: string, value: unknown): void {
    const property = { value: freeze(value), enumerable: true, configurable: true }
    Object.defineProperty(this.view, name, property)
  }

  #update(name: string): void {
    const value = this.#read(name)
    if (this.#setting(name).isSame(value, this.view[name])) return
    // Subscribers hear once the changes that came together are all in.
    if (!this.#before) queueMicrotask(() => this.#announce())
    this.#before ??= { ...this.view }
    this.#show(name, value)
  }

  #announce(): void {
    const before = this.#before as Values
    this.#before = undefined
    this.#subscribers.tell(() => before)
  }

  #subscribe(which: unknown, listener?: Listener): Watch {
    if (typeof which === 'function')
      return this.#subscribe([...this.settings.keys()], which as Listener)
    const names = [which].flat().map((name) => this.#known(name))
    checkFunction(listener, 'listener')
    const pick = (values: Values): unknown =>
      Array.isArray(which)
        ? Object.fromEntries(names.map((name) => [name, values[name]]))
        : values[names[0]]
    return this.#subscribers.add((before) => {
      if (names.every((name) => this.#setting(name).isSame(before[name], this.view[name]))) return
      return listener?.(pick(this.view), pick(before))
    })
  }

  async #set(which: unknown, value?: unknown): Promise<void> {
    const given = isPlainObject(which) ? Object.entries(which) : [[which, value]]
    const ops = given.map(([each, value]) => {
      const name = this.#known(each)
      const key = this.prefix + name
      return { cmd: 'set', key, value: this.#setting(name).encode(value), ...LASTING } as const
    })
    await this.#write(ops, ({ key, value }) => this.context.tree.set(key, value, LASTING))
  }

  async #reset(...names: unknown[]): Promise<void> {
    if (names.length === 0) throw invalidArgument('Name the settings to reset.')
    const ops = names.map((name) => ({
      cmd: 'remove' as const,
      key: this.prefix + this.#known(name),
    }))
    await this.#write(ops, ({ key }) => this.context.tree.remove(key))
  }

  /** One op goes `alone`, free of a transaction's limits. */
  async #write<Op extends Transaction['ops'][number]>(
    ops: Op[],
    alone: (op: Op) => Promise<void>,
  ): Promise<void> {
    if (ops.length === 0) return
    await (ops.length > 1 ? this.context.tree.txn({ ops }) : alone(ops[0]))
    // The write stands even if the store is lost now. The property follows when it is back.
    await this.copy.sync().catch(ignore)
  }

  #stop(): void {
    this.copy.stop()
    this.#subscribers.clear()
  }

  #setting(name: string): Setting {
    return this.settings.get(name) as Setting
  }

  #known(given: unknown): string {
    const name = typeof given === 'number' ? String(given) : given
    if (typeof name === 'string' && this.settings.has(name)) return name
    throw invalidArgument(
      `There is no setting ${describe(given)}. Known: ${[...this.settings.keys()].join(', ')}.`,
    )
  }
}
