const { spawn } = require('node:child_process')
const { once } = require('node:events')
const fs = require('node:fs')
const net = require('node:net')
const os = require('node:os')
const path = require('node:path')
const { setTimeout: sleep } = require('node:timers/promises')

const children = new Set()
const folders = []
const closers = []

/** Starts a process that `cleanUp` ends. `output` holds all that it has printed. */
function launch(command, args, options = {}) {
  const child = spawn(command, args, { stdio: 'pipe', ...options })
  child.output = ''
  for (const stream of [child.stdout, child.stderr]) {
    stream?.on('data', (chunk) => (child.output = (child.output + chunk).slice(-1_000_000)))
  }
  children.add(child)
  child.ended = once(child, 'close').finally(() => children.delete(child))
  child.stop = (signal = 'SIGKILL') => {
    child.kill(signal)
    return child.ended
  }
  return child
}

/**
 * Repeats a check until it neither throws nor gives false, and gives its result. The last try
 * begins after the patience has run out, as one call to a process that just died can outlast it.
 */
async function until(check, patience = 30_000) {
  for (const deadline = Date.now() + patience; ; await sleep(20)) {
    const isLast = Date.now() > deadline
    try {
      const result = await check()
      if (result === false) throw new Error(`Never came true: ${check}`)
      return result
    } catch (error) {
      if (isLast) throw error
    }
  }
}

/** Resolves with the match once the process has printed it. */
function printed(child, pattern, patience) {
  return until(() => {
    const match = pattern.exec(child.output)
    if (!match) throw new Error(`Waiting for ${pattern}, the process printed:\n${child.output}`)
    return match
  }, patience)
}

const FIRST_PORT = 11_000
const PORTS = 20_000

/**
 * A loopback port below the range that the system hands out by itself, so that it stays free while
 * its server restarts. A socket on the port after it reserves it against other test processes.
 */
async function freePort() {
  for (;;) {
    const port = FIRST_PORT + 2 * Math.floor((Math.random() * PORTS) / 2)
    const reservation = await listenOn(port + 1)
    const probe = reservation && (await listenOn(port))
    if (probe) {
      reservations.push(reservation.unref())
      await new Promise((resolve) => probe.close(resolve))
      return port
    }
    reservation?.close()
  }
}
const reservations = []

function listenOn(port) {
  return new Promise((resolve) => {
    const server = net.createServer().on('error', () => resolve(undefined))
    server.listen(port, '127.0.0.1', () => resolve(server))
  })
}

/** A folder that `cleanUp` removes. */
function tempFolder() {
  folders.push(fs.mkdtempSync(path.join(os.tmpdir(), 'registry-test-')))
  return folders.at(-1)
}

/** Has `cleanUp` close a server of this process. */
function onCleanUp(close) {
  closers.push(close)
}

/** Jest calls this after each test file. A script calls it itself. */
async function cleanUp() {
  await Promise.allSettled([...children].map((child) => child.stop()))
  for (const close of closers.splice(0)) await close()
  for (const reservation of reservations.splice(0)) reservation.close()
  for (const folder of folders.splice(0)) fs.rmSync(folder, { recursive: true, force: true })
}

/** Runs a script that starts servers, and ends them however it ends. */
function runAsScript(main) {
  process.on('SIGINT', () => process.exit(130)).on('SIGTERM', () => process.exit(143))
  main()
    .catch((error) => {
      console.error(error)
      process.exitCode = 1
    })
    .finally(cleanUp)
}

process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')))

module.exports = {
  cleanUp,
  freePort,
  launch,
  onCleanUp,
  printed,
  runAsScript,
  sleep,
  tempFolder,
  until,
}
