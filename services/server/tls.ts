import { readFile } from 'node:fs/promises'
import { createSecureContext, type Server } from 'node:tls'
import { invalidArgument, messageOf, type Naps } from '../../plugin/internal'
import type { Log } from './log'

export interface Tls {
  files: { cert: string; key: string }
  pem: { cert: Buffer; key: Buffer }
}

/** Reading follows the links that Kubernetes and certbot swap, which a file watch does not. */
const READ_EVERY_MS = 1000

export async function readTls(files: Tls['files'], known?: Tls): Promise<Tls> {
  try {
    const pem = { cert: await readFile(files.cert), key: await readFile(files.key) }
    if (known?.pem.cert.equals(pem.cert) && known.pem.key.equals(pem.key)) return known
    if (pem.cert.length === 0 || pem.key.length === 0) throw new Error('a file is empty')
    createSecureContext(pem)
    return { files, pem }
  } catch (error) {
    throw invalidArgument(
      `--tls-cert and --tls-key must name a PEM certificate and its key (${messageOf(error)}).`,
    )
  }
}

/** Gives new connections the certificate that is in the files now, or else the last good one. */
export async function followTls(server: Server, tls: Tls, naps: Naps, log: Log): Promise<void> {
  for (let failures = 0; ;) {
    await naps.take(READ_EVERY_MS)
    if (naps.ended) return
    try {
      const before = tls
      tls = await readTls(tls.files, tls)
      failures = 0
      if (tls === before) continue
      server.setSecureContext(tls.pem)
      log('info', 'tls_renewed')
    } catch (error) {
      // Once may mean that only one of the two files was new.
      if (++failures === 2) log('warn', 'tls_unusable', { message: messageOf(error) })
    }
  }
}
