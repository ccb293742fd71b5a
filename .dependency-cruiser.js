/** From the top down. A layer imports only those below it. docs/architecture.md gives each one's job. */
const LAYERS = [
  'services/',
  'plugin/(testing/|(index|index.browser|api|nats|discovery|keyv|otel|internal)\\.m?ts$)',
  ...['routing', 'doors', 'setup', 'client', 'coordination', 'tree', 'dispatch', 'backends'],
  ...['commands', 'engine', 'stores', 'tls', 'runtime', 'base'],
].map((layer) => (layer.includes('/') ? `^${layer}` : `^plugin/${layer}/`))

const rule = (name, from, to) => ({ name, severity: 'error', from, to })

module.exports = {
  forbidden: [
    rule('no-circle', {}, { circular: true }),
    ...LAYERS.slice(1).map((path, i) =>
      rule('imports-point-down', { path }, { path: LAYERS.slice(0, i + 1) }),
    ),
    rule('each-file-in-a-layer', {}, { path: '^plugin/', pathNot: LAYERS }),
    rule(
      'services-use-entry-points',
      { path: '^services/' },
      { path: '^plugin/', pathNot: '^plugin/(\\w+\\.ts|testing/index\\.ts)$' },
    ),
    rule(
      'coordination-stands-on-the-tree',
      { path: '^plugin/coordination/' },
      {
        path: '^plugin/',
        pathNot: '^plugin/(coordination|tree|base)/',
        dependencyTypesNot: ['type-only'],
      },
    ),
  ],
  // Imports of types count too.
  options: { tsPreCompilationDeps: true, doNotFollow: 'node_modules', exclude: '/public/' },
}
