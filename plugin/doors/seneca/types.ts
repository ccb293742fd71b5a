/** The part of Seneca that the plugins use. Seneca's own types make all of it `any`. */
export interface Seneca {
  version: string
  root: Seneca
  post?: unknown
  ready: (this: Seneca, callback?: () => void) => unknown
  log: { error(entry: object): void; warn(entry: object): void }
  util: {
    Jsonic(text: string): Message
    Patrun(options: { gex: boolean }): {
      add(pattern: Message, data: unknown): unknown
      find(message: Message): unknown
    }
  }
  use(plugin: unknown, options?: object): Seneca
  add(pattern: Message | string, action: Action): Seneca
  act(message: Message, reply?: Reply): Seneca
  prior(message: Message, reply: Reply): unknown
  find(message: Message): { msgcanon?: Message } | undefined
  list(pattern?: Message): Message[]
  has_plugin(name: string): boolean
  export(name: string): unknown
  options(): { timeout: number }
}

export type Message = Record<string, unknown>
export type Reply = (error?: unknown, reply?: unknown) => void
export type Action = (this: Seneca, message: Message, reply: Reply) => void
