const { testContract } = require('../../support/contract')

describe('memory', () => testContract({ options: () => ({}), shared: false }))
