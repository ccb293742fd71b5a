const { connect } = require('seneca-registry')
const { MemoryStore } = require('../../dist/plugin/stores/memory')

/** Gives a function that takes something to close after the test, and gives it back. */
function closeAfterEach() {
  const opened = []
  afterEach(() => Promise.all(opened.splice(0).map((each) => each.close())))
  return (closable) => (opened.push(closable), closable)
}

const memories = []
afterAll(() => memories.forEach((memory) => memory.close()))

/** One tree for several clients of this process. No client's `close` ends it. */
function sharedTree() {
  const memory = new MemoryStore()
  memories.push(memory)
  const store = (overrides) => ({
    read: (...args) => memory.read(...args),
    scan: (...args) => memory.scan(...args),
    commit: (...args) => memory.commit(...args),
    watch: (...args) => memory.watch(...args),
    close() {},
    ...overrides,
  })
  return { memory, store, connect: (overrides) => connect({ store: store(overrides) }) }
}

const code = (code, message = /./) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) })

module.exports = { closeAfterEach, code, sharedTree }
