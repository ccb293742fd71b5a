const { contractTests } = require('seneca-registry/testing')

/** Declares the whole contract suite for one store. */
function testContract(target) {
  for (const { name, run } of contractTests(target)) test(name, run)
}

module.exports = { testContract }
