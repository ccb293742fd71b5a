import { ignore } from '../base/awaitable'
import { isRecord } from '../base/values'
import { answer } from '../doors/seneca/actions'
import type { Message } from '../doors/seneca/types'
import type { Listening } from './announcement'
import type { Host } from './types'

const ANNOUNCE = { sys: 'registry', discovery: 'announce' }
const unannounced = new WeakMap<Host, Listening[]>()

/** Hears of each `listen` by subscription, so the order in which plugins load does not matter. */
export function collectListens(root: Host): void {
  if (unannounced.has(root)) return
  const listens: Listening[] = []
  unannounced.set(root, listens)
  root.sub({ role: 'transport', cmd: 'listen', out$: true }, ({ config }, result, meta) => {
    if (meta.error) return
    listens.push({ config: config as Message, result: isRecord(result) ? result : {} })
    // As a message, so that `ready` waits for it. It is fatal, as a `listen` that fails is.
    root.act({ ...ANNOUNCE, default$: {}, local$: true, fatal$: true }, ignore)
  })
}

/** Hands over the listens so far, and each later one. */
export function onListen(
  seneca: Host,
  announce: (listening: Listening) => Promise<void>,
): Promise<void> {
  const listens = unannounced.get(seneca.root) ?? []
  const announceAll = (): Promise<void> => Promise.all(listens.splice(0).map(announce)).then(ignore)
  seneca.add(ANNOUNCE, (_message, reply) => answer(announceAll, reply))
  return announceAll()
}
