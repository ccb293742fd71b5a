import type { Message, Meta, Reply, Seneca } from '../doors/seneca/types'

export type { Meta, Reply }
export type Action = (this: Host, message: Message, reply: Reply, meta: Meta) => void

export interface ActionDefinition {
  id: string
  pattern: string
  msgcanon?: Message
  func: Action & { id?: string }
  plugin_name: string
  plugin_fullname: string
  hides?: ActionDefinition | null
}

/** The further parts of Seneca that discovery uses. */
interface More {
  root: Host
  add(pattern: Message | string, action: Action): Host
  sub(pattern: Message, listener: (message: Message, result: unknown, meta: Meta) => void): Host
  inward(task: (spec: { ctx: { origmsg: Message }; data: { meta: Meta } }) => void): Host
  delegate: (this: Host) => Host
  close: (this: Host, done?: ((error?: unknown) => void) | false) => unknown
  find: (this: Host, pattern: unknown, flags?: { exact: boolean }) => ActionDefinition | undefined
  find_plugin(name: string): { options?: Message } | undefined
  options(): { timeout: number; transport?: Message; strict: { find: boolean } }
  order: { add: { execSync: (...args: unknown[]) => unknown } }
  private$: { stats: { actmap: Record<string, object> } }
}

export type Host = More & Seneca

/** How to reach a provider. It never holds a credential. */
export interface Address {
  type: string
  host?: string
  port?: number
  path?: string
  protocol?: string
  url?: string
}

/** The value of `services/<service>/<id>` for one `listen`. */
export interface Announcement extends Address {
  pins: string[]
  model?: 'observe'
  weight?: number
  tags?: string[]
  zone?: string
  /** It takes messages in an envelope that names the provider, and declines those for others. */
  envelope?: true
  /** It passes messages on to other providers. */
  forwards?: true
  /** The instance's earlier listeners, as `<service>/<id>`, where it or they observe. */
  beside?: string[]
}
