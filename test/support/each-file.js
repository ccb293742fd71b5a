afterAll(require('./processes').cleanUp)
