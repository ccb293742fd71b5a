/* eslint-disable @typescript-eslint/no-require-imports -- A preload cannot wait for import(). */
import { isTraced } from '../../runtime/trace'
import { guardErrors } from './action-errors'
import { checkTransportCalls, guardListeners, keepUnsetArguments } from './listeners'
import { redactLogs } from './redaction'
import type { Seneca } from './types'

interface Promisify {
  preload(this: Seneca, plugin: { defaults: object; options: object }): void
}

const prepared = new WeakSet<Seneca>()

/** What each plugin does to an instance, during `use`. */
export function prepare({ root }: Seneca): void {
  if (isTraced()) (require('./tracing') as typeof import('./tracing')).traceInstance(root)
  if (prepared.has(root)) return
  prepared.add(root)
  addPromises(root)
  guardErrors(root)
  guardListeners(root)
  keepUnsetArguments(root)
  checkTransportCalls(root)
  redactLogs(root)
}

/** Gives Seneca 3 the `post`, `message` and `await ready()` that Seneca 4 has, and changes nothing else. */
function addPromises(root: Seneca): void {
  if (root.post) return
  const withCallback = root.ready
  const promisify = require('seneca-promisify') as Promisify
  // Its preload is all of it. Loading it as a plugin would add a fifth to the start-up.
  promisify.preload.call(root, {
    defaults: {},
    options: { active: { post: true, message: true, ready: true } },
  })
  const withPromise = root.ready
  // The promisified one would break `seneca.ready(callback).listen()`.
  root.ready = function (this: Seneca, callback) {
    return callback ? withCallback.call(this, callback) : withPromise.call(this)
  }
}
