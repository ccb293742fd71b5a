/*
 * The packages that only some users need. Each `require` stands right inside a `try`, since only
 * then does a bundler go on without the package.
 */
/* eslint-disable @typescript-eslint/no-require-imports */
import { RegistryError } from '../base/errors'
import { unbundledRequire } from './bundle'

function missing(error: unknown, neededFor: string, name: string, more = ''): unknown {
  if ((error as { code?: string }).code !== 'MODULE_NOT_FOUND') return error
  return new RegistryError(
    'unsupported',
    `${neededFor} needs a package that is not installed. ${more}Run: npm install ${name}`,
  )
}

export function loadRedis(): typeof import('@redis/client') {
  try {
    return require('@redis/client') as ReturnType<typeof loadRedis>
  } catch (error) {
    throw missing(error, 'The Redis store', '@redis/client@5')
  }
}

export function loadCbor(): typeof import('cbor-x') {
  try {
    return require('cbor-x') as ReturnType<typeof loadCbor>
  } catch (error) {
    throw missing(error, 'The cbor format', 'cbor-x')
  }
}

export function loadFastCheck(): typeof import('fast-check') {
  try {
    return require('fast-check') as ReturnType<typeof loadFastCheck>
  } catch (error) {
    throw missing(error, 'This test', '--save-dev fast-check')
  }
}

export function loadOpenTelemetry(): typeof import('@opentelemetry/api') {
  try {
    return require('@opentelemetry/api') as ReturnType<typeof loadOpenTelemetry>
  } catch (error) {
    throw missing(error, 'Tracing', '@opentelemetry/api')
  }
}

/** It is native code, so it is kept out of every bundle. */
export function loadLibsql(name: 'libsql' | 'libsql/promise'): unknown {
  try {
    return unbundledRequire()(name)
  } catch (error) {
    const more = 'It cannot be bundled, so mark libsql as external and install it beside a bundle. '
    throw missing(error, 'The SQLite store', 'libsql', more)
  }
}
