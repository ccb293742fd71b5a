const { newFile, open } = require('./support')

test.each(['get', 'list'])('a loop of awaited %s calls lets timers run', async (command) => {
  const registry = await open(newFile())
  let ticked = false
  setTimeout(() => (ticked = true))
  for (let calls = 0; calls < 200_000 && !ticked; calls++) await registry[command]('a')
  expect(ticked).toBe(true)
})
