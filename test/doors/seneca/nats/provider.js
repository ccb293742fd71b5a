// A listener in a process of its own, to be killed.
const { ready, SENECAS } = require('../../../support/seneca')

const [url, pin] = process.argv.slice(2)
const seneca = SENECAS['Seneca 3']()
  .use(require('seneca-registry/nats'), { url })
  .add(pin, (_, reply) => reply({ by: 'child' }))
ready(seneca.listen({ type: 'nats', pin })).then(() => console.log('ready'))
