// A service that answers role:shop with its name, a little later, until SIGTERM.
const { ready, SENECAS } = require('../../support/seneca')

const { name, seneca: version, store, options, listen } = JSON.parse(process.argv[2])

const seneca = SENECAS[version]()
  .use(require('seneca-registry'), { store })
  .use(require('seneca-registry/discovery'), options)
  .use(require('seneca-registry/nats'))
  .add('role:shop,cmd:price', (_message, reply) => setTimeout(() => reply({ name }), 5))
  // A nested message, which Seneca refuses once it has begun to close.
  .add('role:shop,cmd:get', function (_message, reply) {
    setTimeout(() => this.act('role:shop,cmd:price', reply), 5)
  })
if (version === 'Seneca 4') seneca.use(require('seneca-transport'))
seneca.listen({ host: '127.0.0.1', port: 0, pin: 'role:shop,cmd:*', ...listen })

process.once('SIGTERM', () => seneca.close())
ready(seneca).then(() => console.log('ready'))
