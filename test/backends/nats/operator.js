const fs = require('node:fs')
const path = require('node:path')
const { nkeys } = require('nats')
const { tempFolder } = require('../../support/processes')

const NO_LIMITS = { subs: -1, data: -1, payload: -1 }
const encode = (data) => Buffer.from(data).toString('base64url')

function jwt(issuer, subject, claims) {
  const header = { typ: 'JWT', alg: 'ed25519-nkey' }
  const body = {
    iat: Math.floor(Date.now() / 1000),
    iss: issuer.getPublicKey(),
    sub: subject.getPublicKey(),
    nats: { ...claims, version: 2 },
  }
  const signed = [header, body].map((part) => encode(JSON.stringify(part))).join('.')
  return `${signed}.${encode(issuer.sign(Buffer.from(signed)))}`
}

/** A NATS operator with one account. Gives the server's configuration and a user's `.creds` file. */
function makeOperator() {
  const [operator, account, user] = [
    nkeys.createOperator(),
    nkeys.createAccount(),
    nkeys.createUser(),
  ]
  const accountJwt = jwt(operator, account, { type: 'account', limits: { ...NO_LIMITS, conn: -1 } })
  const credsFile = path.join(tempFolder(), 'user.creds')
  const block = (name, text) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n\n`
  fs.writeFileSync(
    credsFile,
    block('NATS USER JWT', jwt(account, user, { type: 'user', ...NO_LIMITS })) +
      block('USER NKEY SEED', Buffer.from(user.getSeed()).toString()),
  )
  const config = `
    operator: "${jwt(operator, operator, { type: 'operator' })}"
    resolver: MEMORY
    resolver_preload: { ${account.getPublicKey()}: "${accountJwt}" }`
  return { config, credsFile }
}

module.exports = { makeOperator }
