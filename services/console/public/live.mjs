import { request } from './api.mjs'
import { sleep } from './pace.mjs'

/** The service sends something every two seconds. */
const SILENCE_MS = 10_000

/**
 * @typedef {object} Follower
 * @property {(change: { type: 'set' | 'remove', key: string }) => void} changed
 * @property {() => void} refresh Changes may have been missed: read everything again.
 */

/**
 * Follows the whole tree, without its values, for as long as the page is open.
 * @param {Follower[]} followers
 * @param {(state: 'live' | 'stale' | 'lost') => void} onState
 */
export async function follow(followers, onState) {
  const onEvent = (name, data) => {
    if (!name) return followers.forEach((follower) => follower.changed(data))
    onState(data.stale ? 'stale' : 'live')
    if (!data.stale) followers.forEach((follower) => follower.refresh())
  }
  for (;;) {
    // A browser gives one site six connections, so tabs that nobody looks at must not hold any.
    while (document.hidden) await visibilityChange()
    await stream(onEvent).catch(() => undefined)
    if (document.hidden) continue
    onState('lost')
    await sleep(1000)
  }
}

function visibilityChange() {
  return new Promise((resolve) =>
    document.addEventListener('visibilitychange', resolve, { once: true }),
  )
}

/** With `fetch`, because an EventSource cannot send the token. */
async function stream(onEvent) {
  const ending = new AbortController()
  const { signal } = ending
  const end = () => ending.abort()
  document.addEventListener('visibilitychange', end, { signal })
  let silence = setTimeout(end, 3 * SILENCE_MS)
  try {
    const response = await request('v1/watch?values=false', { signal })
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader()
    for (let rest = ''; ;) {
      const { done, value } = await reader.read()
      if (done) return
      clearTimeout(silence)
      silence = setTimeout(end, SILENCE_MS)
      const events = (rest + value).split('\n\n')
      rest = events.pop()
      for (const event of events) {
        const [, name, data] = /^(?:event: (\w+)\n)?data: (.*)$/s.exec(event) ?? []
        // The stream stays open, but brings no more changes.
        if (name === 'failed') return
        if (data) onEvent(name, JSON.parse(data))
      }
    }
  } finally {
    clearTimeout(silence)
    end()
  }
}
