module.exports = {
  roots: ['test'],
  testMatch: ['**/*.test.js'],
  // The tests run on the build, which is what users get.
  transform: {},
  testTimeout: 180_000,
  // Most files spend their time waiting on a server, so there are more workers than cores.
  maxWorkers: 4,
  testSequencer: './test/support/sequencer.js',
  globalSetup: './test/support/global-setup.js',
  setupFilesAfterEnv: ['./test/support/each-file.js'],
}
