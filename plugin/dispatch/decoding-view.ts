import type { ErrorInfo, RegistryError } from '../base/errors'
import type { Call } from '../commands/command'
import { NamespaceView } from './namespace'
import type { Codec } from '../backends/values/codec'

/** Decodes the values that callers see, while their keys are still full keys. */
export class DecodingView extends NamespaceView {
  constructor(
    namespace: string,
    private readonly codec: Codec,
  ) {
    super(namespace)
  }

  override reply(reply: unknown, call: Call): unknown {
    const single = reply as { value?: unknown }
    if (call.command.values.read === 'value' && single.value !== undefined) {
      single.value = this.codec.decode((call.args as { key: string }).key, single.value)
    }
    return super.reply(reply, call)
  }

  override item<T extends { key: string; value?: unknown; error?: ErrorInfo }>(item: T): T {
    try {
      if (item.value !== undefined) item.value = this.codec.decode(item.key, item.value)
    } catch (error) {
      const { code, message } = error as RegistryError
      delete item.value
      item.error = { code, message }
    }
    return super.item(item)
  }
}
