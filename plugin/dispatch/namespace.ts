import { type ErrorInfo, RegistryError } from '../base/errors'
import { prefixOf } from '../base/keys'
import { type Call, entriesIn } from '../commands/command'

/** Takes the namespace out of what callers see. `Arguments` puts it in. */
export class NamespaceView {
  readonly #prefixLength: number
  readonly #quotedPrefix: string

  constructor(namespace: string) {
    this.#prefixLength = prefixOf(namespace).length
    this.#quotedPrefix = JSON.stringify(prefixOf(namespace)).slice(0, -1)
  }

  /** Full keys stand only in a reply's `entries`, and in a change. */
  reply(reply: unknown, { command }: Call): unknown {
    if (command.values.read === 'entries')
      for (const entry of entriesIn(reply, command)) this.item(entry)
    return reply
  }

  item<T extends { key: string; error?: ErrorInfo }>(item: T): T {
    item.key = item.key.slice(this.#prefixLength)
    if (item.error) item.error.message = this.#message(item.error.message)
    return item
  }

  error({ code, message }: RegistryError): RegistryError {
    return new RegistryError(code, this.#message(message))
  }

  #message(message: string): string {
    return message.replace(this.#quotedPrefix, '"')
  }
}
