/* eslint-disable @typescript-eslint/no-require-imports -- All here is about `require` itself. */

/** The file that holds this code: in a bundle, the bundle. */
function ownFile(): string {
  if (typeof __filename === 'string') return __filename
  return /file:\/\/.*?(?=:\d+:\d+)/.exec(String(new Error().stack))?.[0] ?? `${process.cwd()}/`
}

/** @internal A `require` that no bundler sees. It looks for packages from this file, or from the bundle. */
export function unbundledRequire(): NodeJS.Require {
  // Node has `getBuiltinModule` from 20.16 on.
  const modules =
    process.getBuiltinModule?.('node:module') ??
    (require('node:module') as typeof import('node:module'))
  return modules.createRequire(ownFile())
}

/**
 * esbuild leaves `require` of Node's own modules in an ES module, where there is none, but it uses a
 * global one. Seneca and the clients of NATS and Consul need that. Outside such a bundle, this does nothing.
 */
function provideRequire(): void {
  try {
    require('node:path')
  } catch {
    globalThis.require = unbundledRequire()
  }
}

/** Seneca names a plugin after its function, which a minifier renames. */
export function keepName(plugin: object, name: string): void {
  Object.defineProperty(plugin, 'name', { value: name })
}

// At once, and each entry point imports this file first.
provideRequire()
