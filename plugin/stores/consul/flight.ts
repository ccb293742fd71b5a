/* What we add to the client's handling of one HTTP request. */
import type http from 'node:http'
import { type Awaitable, isPromise } from '../../base/awaitable'
import { readTooLarge } from '../../base/limits'
import { backgroundTimer, startTimer } from '../../base/time'

export interface BodyReader {
  /** A request may be sent more than once. */
  begin(): void
  /** No more comes until its promise resolves. If it throws, so does the request. */
  add(chunk: Buffer): Awaitable<void>
}

export interface Progress {
  /** Until then, no byte of the request has left this process. */
  connected: boolean
  reused: boolean
  /** As Node gave it. Under Jest, the client wraps it and drops its code. */
  failure?: NodeJS.ErrnoException
}

/** With a reader, the body of a refusal goes to `chunks`. */
export function readBody(
  request: http.ClientRequest,
  reader: BodyReader | undefined,
  chunks: Buffer[],
  largest: number,
): void {
  if (!reader && largest === Infinity) return
  request.once('response', (response) => {
    const taker = response.statusCode === 200 ? reader : undefined
    let bytes = 0
    taker?.begin()
    response.on('data', (chunk: Buffer) => {
      try {
        if (!taker && (bytes += chunk.length) > largest) throw readTooLarge(largest)
        if (!taker) return void (reader && chunks.push(chunk))
        const pause = taker.add(chunk)
        if (!isPromise(pause)) return
        response.pause()
        void pause.then(() => response.resume())
      } catch (error) {
        request.emit('error', error)
        request.destroy()
      }
    })
  })
}

/** The client's own timeout is a timer that would keep the process alive. */
export function leaveInBackground(request: http.ClientRequest, ms: number): void {
  const timer = backgroundTimer(() => request.destroy(new Error('no answer in time')), ms)
  request.once('socket', (socket) => socket.unref()).once('close', () => clearTimeout(timer))
}

export function follow(
  request: http.ClientRequest,
  progress: Progress,
  connectMs: number,
): http.ClientRequest {
  request.once('error', (error) => (progress.failure = error))
  request.once('socket', (socket) => {
    progress.connected = progress.reused = request.reusedSocket
    if (progress.connected) return
    const timer = startTimer(() => request.destroy(new Error('no connection in time')), connectMs)
    request.once('close', () => clearTimeout(timer))
    socket.once('encrypted' in socket ? 'secureConnect' : 'connect', () => {
      progress.connected = true
      clearTimeout(timer)
    })
  })
  // The client does not notice a body that breaks off, and would wait out its timeout.
  request.once('response', (response) =>
    response.once('error', (error) => request.emit('error', error)),
  )
  return request
}
