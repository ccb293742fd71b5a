import { ignore } from '../base/awaitable'
import { post } from '../doors/seneca/actions'
import type { Action, Host, Meta } from './types'

/** A close hook would be too late: by the time that one runs, Seneca refuses every message. */
export function beforeClose(root: Host, prepare: () => Promise<void>): void {
  const { close } = root
  root.close = function (done) {
    const closing = prepare().then(() => close.call(this, done))
    return done == null ? closing : this
  }
}

/** Runs one close hook, and none of those before it. */
export function runCloseHook(root: Host, hook: Action): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => resolve()
    hook.call(Object.assign(root.delegate(), { prior: done }), {}, done, {} as Meta)
  })
}

/** seneca-transport closes its listeners on Seneca 3's pattern, which Seneca 4 no longer sends. */
export async function closeOlderTransports(root: Host): Promise<void> {
  const pattern = { role: 'seneca', cmd: 'close' }
  if (root.version.startsWith('3.') || !root.has_plugin('transport') || !root.has(pattern)) return
  await post(root, { ...pattern, closing$: true, local$: true }).catch(ignore)
}
