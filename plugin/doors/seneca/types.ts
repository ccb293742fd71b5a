import type { TraceEvent } from '../../runtime/trace-event'

/** The part of Seneca that the plugins use. Seneca's own types make all of it `any`. */
export interface Seneca {
  id: string
  tag: string
  version: string
  root: Seneca
  post?: unknown
  ready: (this: Seneca, callback?: () => void) => unknown
  log: { error(entry: object): void; warn(entry: object): void }
  util: {
    Jsonic(text: string): Message
    Gex(glob: string): { match(text: string): boolean }
  }
  use(plugin: unknown, options?: object): Seneca
  add(pattern: Message | string, action: Action): Seneca
  act(message: Message, reply?: Reply): Seneca
  prior(message: Message, reply: Reply): unknown
  find(message: Message): ActionDefinition | undefined
  has(pattern: Message): boolean
  list(pattern?: Message): Message[]
  list_plugins(): Record<string, { name: string }>
  has_plugin(name: string): boolean
  export(name: string): unknown
  options(): { timeout: number }
  idgen(): string
  /** With seneca-entity. */
  make$?(data: Message): Message
  prependListener(event: 'log', listener: (entry: Message & { level: number }) => void): unknown
  listenerCount(event: 'log'): number
  order: { inward: { add(task: InwardTask): void }; outward: { add(task: OutwardTask): void } }
  private$: {
    history: { get(id: string): unknown }
    logspec: { live_level: number }
    /** Set on the instance that an action runs with. */
    act?: object
  }
}

/** A step that Seneca runs before each action. It may end the message with an error. */
interface InwardTask {
  name: string
  exec(spec: {
    /** `seneca` will be the action's `this`. */
    ctx: { seneca: Seneca }
    data: { msg: Message }
  }): { op: 'stop'; out: { kind: 'error'; error: Error } } | undefined
}

/** A step that Seneca runs on each reply. */
interface OutwardTask {
  name: string
  before: string
  exec(spec: {
    ctx: { actdef?: ActionDefinition; origmsg: Message }
    /** `res` is the error, where `meta.error` is set. */
    data: { meta: Meta; res: unknown; err: unknown }
  }): void
}

export type Message = Record<string, unknown>
export type Reply = (error?: unknown, reply?: unknown, meta?: Partial<Meta>) => void
export type Action = (this: Seneca, message: Message, reply: Reply, meta: Meta) => void

export interface ActionDefinition {
  /** Its pattern. The catch-all has none. */
  msgcanon?: Message
  /** `id` names the `client` call that added it, if one did. */
  func: { id?: string }
  /** Whether `seneca.client` added it. */
  client?: boolean
  pattern: string
  plugin_fullname: string
  /** Where discovery stands in for an action, or for none: what Seneca would have found. */
  hides?: ActionDefinition | null
}

/** A symbol, because some transports send the whole meta as JSON. */
export const SENDING = Symbol('sending')

/** What Seneca knows of a message on its way. */
export interface Meta {
  id: string
  start: number
  timeout: number
  sync?: boolean
  local?: boolean
  remote?: boolean
  error?: boolean
  fatal?: boolean
  prior?: string
  caller?: string
  dflt?: unknown
  custom?: Message
  parents?: unknown[]
  explain?: unknown[]
  pattern?: string
  action?: string
  instance?: string
  tag?: string
  version?: string
  /** On a traced message that is leaving this instance. */
  [SENDING]?: TraceEvent
}
