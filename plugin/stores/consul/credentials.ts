import type { SecureContext } from 'node:tls'
import { type Awaitable, then } from '../../base/awaitable'
import { Renewable, resolve } from '../../base/credentials'
import { invalidArgument } from '../../base/errors'
import { PEM } from '../../base/option-rules'
import { readSecretFile, renewableContext } from '../../tls/certificates'
import { HttpCredentials } from '../../tls/http-credentials'
import { type ConsulSettings, TOKEN } from './options'

/** From the options, or from the files that the environment names. */
export function consulCredentials(settings: ConsulSettings): HttpCredentials {
  const token = new Renewable(tokenReader(settings))
  return new HttpCredentials(token, settings.secure ? contextOf(settings) : undefined)
}

function tokenReader({ token }: ConsulSettings): () => Awaitable<string | undefined> {
  if (token !== undefined)
    return () => then(resolve({ token }, TOKEN, 'consul'), (resolved) => resolved.token)
  const [given, fromFile] = [process.env.CONSUL_HTTP_TOKEN, fileNamedBy('CONSUL_HTTP_TOKEN_FILE')]
  const [wanted, accepts] = TOKEN
  // Consul's own tools take an empty file for no token.
  let mayBeEmpty = true
  return () => {
    const text = (given || fromFile?.(mayBeEmpty))?.trim()
    if (text !== undefined && !accepts(text))
      throw invalidArgument(`The token in CONSUL_HTTP_TOKEN or its file must be ${wanted}.`)
    mayBeEmpty = false
    return text
  }
}

function contextOf({ ca, cert, key }: ConsulSettings): Renewable<SecureContext> {
  const [caFile, certFile, keyFile] = ['CACERT', 'CLIENT_CERT', 'CLIENT_KEY'].map((name) =>
    fileNamedBy(`CONSUL_${name}`),
  )
  if (!(cert ?? certFile) !== !(key ?? keyFile))
    throw invalidArgument('Give consul.cert and consul.key together, or neither.')
  const sources = (): Pick<ConsulSettings, 'ca' | 'cert' | 'key'> => ({
    ca: ca ?? caFile?.(),
    cert: cert ?? certFile?.(),
    key: key ?? keyFile?.(),
  })
  return renewableContext(() => resolve(sources(), PEM, 'consul'), 'consul')
}

function fileNamedBy(variable: string): ((mayBeEmpty?: boolean) => string) | undefined {
  const path = process.env[variable]
  return path ? (mayBeEmpty) => readSecretFile(path, variable, mayBeEmpty) : undefined
}
