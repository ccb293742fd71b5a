const { execFileSync } = require('node:child_process')
const fs = require('node:fs')
const path = require('node:path')
const { tempFolder } = require('./processes')

const NEW_KEY = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes']

/**
 * A new certificate authority, with a server's and a client's certificate from it. Gives
 * `{ ca, caFile, server, client }`, where the last two are `{ cert, certFile, key, keyFile }`.
 * Call it twice for an authority that the first one's users do not trust.
 */
function makeCertificates(serverNames = ['DNS:localhost', 'IP:127.0.0.1']) {
  const folder = tempFolder()
  // An empty configuration, so that the machine's own adds no extensions.
  const config = path.join(folder, 'openssl.cnf')
  fs.writeFileSync(config, '[req]\ndistinguished_name = names\n[names]\n')

  function issue(name, extensions, issuer) {
    const [certFile, keyFile] = ['pem', 'key'].map((end) => path.join(folder, `${name}.${end}`))
    const args = [
      ...['req', '-x509', '-config', config, '-days', '2', '-subj', `/CN=registry-test-${name}`],
      ...[...NEW_KEY, '-keyout', keyFile, '-out', certFile],
      ...extensions.flatMap((extension) => ['-addext', extension]),
      ...(issuer ? ['-CA', issuer.certFile, '-CAkey', issuer.keyFile] : []),
    ]
    execFileSync('openssl', args, { stdio: 'pipe' })
    const [cert, key] = [certFile, keyFile].map((file) => fs.readFileSync(file, 'utf8'))
    return { cert, certFile, key, keyFile }
  }

  const authority = issue('ca', ['basicConstraints=critical,CA:TRUE', 'keyUsage=keyCertSign'])
  return {
    ca: authority.cert,
    caFile: authority.certFile,
    server: issue(
      'server',
      [`subjectAltName=${serverNames.join(',')}`, 'extendedKeyUsage=serverAuth,clientAuth'],
      authority,
    ),
    client: issue('client', ['extendedKeyUsage=clientAuth'], authority),
  }
}

module.exports = { makeCertificates }
