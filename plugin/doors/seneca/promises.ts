import type { Seneca } from './types'

const ONLY_NEW_METHODS = {
  post: true,
  message: true,
  ready: true,
  prior: false,
  prepare: false,
  destroy: false,
}

/** Gives Seneca 3 the `post`, `message` and `await ready()` that Seneca 4 has, and changes nothing else. */
export function addPromises({ root }: Seneca): void {
  if (root.post) return
  const withCallback = root.ready
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- A preload cannot wait for import().
  root.use(require('seneca-promisify'), { active: ONLY_NEW_METHODS })
  const withPromise = root.ready
  // The promisified one would break `seneca.ready(callback).listen()`.
  root.ready = function (this: Seneca, callback) {
    return callback ? withCallback.call(this, callback) : withPromise.call(this)
  }
}
