const whole = require('./jest.config')

/** Files that are all about a server or a browser, or that are slow. Every other file is in. */
const LEFT_OUT = [
  'access/',
  'backends/(http/|nats/|servers|watch-checksums|cache/answers)',
  'backends/(mounts/(contract|emptying)|values/round-trip)',
  'base/rotation',
  'coordination/(catalog|clocks|health|leases|renewals|stores)',
  'doors/(nats|seneca/nats)/',
  'commands/',
  'faults/',
  'history/(consul|crashes|kills|partial|races)',
  'fixtures/(additions|browser)',
  'browser/',
  'services/transfer/writers',
  '(package|release)/',
  'routing/(?!broken-providers|strategies)',
  'services/(cli|console|examples|server)/',
  'stores/(consul|redis)/',
  'stores/(keyv/(contract|postgres|store)|memory/(expiry|kept)|sqlite/(contract|file|kills|scale|sharing|slow))',
  'testing/',
  'tracing/spans',
]

module.exports = {
  ...whole,
  testPathIgnorePatterns: LEFT_OUT.map((pattern) => `<rootDir>/test/${pattern}`),
  maxWorkers: 4,
  globalSetup: undefined,
  globals: { WITHOUT_SERVERS: true },
}
