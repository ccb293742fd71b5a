module.exports = {
  roots: ['test'],
  testMatch: ['**/*.test.js'],
  // The tests run on the build, which is what users get.
  transform: {},
  testTimeout: 90_000,
  globalSetup: './test/support/global-setup.js',
  setupFilesAfterEnv: ['./test/support/each-file.js'],
}
