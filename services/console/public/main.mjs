import { request, session } from './api.mjs'
import { Browser } from './browser.mjs'
import { addKey, removeKey, signIn } from './dialogs.mjs'
import { byId, linkTo, setText, visible } from './dom.mjs'
import { Editor } from './editor.mjs'
import { History } from './history.mjs'
import { follow } from './live.mjs'
import { sleep } from './pace.mjs'
import { Services } from './services.mjs'
import { parentOf } from './tree-model.mjs'

const LINK_STATES = { live: 'Live', stale: 'Store unreachable', lost: 'Reconnecting' }

const editor = new Editor()
const changes = new History()
const services = new Services()
const browser = new Browser({ select, remove, edit: () => editor.focus() })
const followers = [browser, editor, changes, services]
let signingIn

/** Moving in the tree fills no history. */
function select(key) {
  history.replaceState(null, '', linkTo(key))
  showKey(key)
}

function showKey(key) {
  byId('keys-link').href = linkTo(key)
  browser.show(key)
  editor.show(key)
  changes.show(key)
}

function route() {
  const page = location.hash === '#/services' ? 'services' : 'keys'
  for (const name of ['keys', 'services']) {
    byId(`${name}-page`).hidden = name !== page
    byId(`${name}-link`).ariaCurrent = name === page ? 'page' : null
  }
  if (page === 'services') services.refresh()
  else showKey(keyInAddress())
}

function keyInAddress() {
  try {
    const key = decodeURIComponent(/^#\/keys\/(.*)/.exec(location.hash)?.[1] ?? '')
    return key.split('/').filter(Boolean).join('/')
  } catch {
    return ''
  }
}

async function add(near) {
  const branch = session.placeToAdd(near)
  if (branch === undefined) return
  const key = await addKey(branch && `${branch}/`)
  if (key === undefined) return
  refresh()
  select(key)
}

async function remove(key) {
  const removal = session.mayWrite(key) && (await removeKey(key))
  if (!removal) return
  editor.forget(key, removal.recurse)
  refresh()
  select(parentOf(key))
  byId('tree').focus()
}

function refresh() {
  for (const follower of followers) follower.refresh()
}

function grant({ write, name, rights }) {
  session.rights = rights ?? { read: [''], write: write ? [''] : [] }
  setText(byId('token-name'), visible(name ?? ''))
  byId('token-name').hidden = name === undefined
  document.body.classList.toggle('read-only', !write)
  byId('read-only').hidden = write
  byId('sign-out').hidden = session.token() === null
  refresh()
}

function showLink(state) {
  // The token's rights may have changed while there was no stream. A change of them ends one.
  if (state === 'live' && byId('link').dataset.state !== 'connecting' && !signingIn) enter()
  byId('link').dataset.state = state
  setText(byId('link'), LINK_STATES[state])
}

function pressShortcut(event) {
  const isTyping = event.target.closest('input, textarea, select, dialog')
  if (isTyping || event.ctrlKey || event.metaKey || event.altKey || byId('keys-page').hidden) return
  if (event.key === '/') byId('search').focus()
  else if (event.key === 'n') add(parentOf(browser.selected))
  else return
  event.preventDefault()
}

/** Resolves once the service has answered, and has a token if it needs one. */
async function enter() {
  for (;;) {
    try {
      return grant(await (await request('v1/access')).json())
    } catch {
      if (signingIn) return signingIn
      showLink('lost')
      await sleep(1000)
    }
  }
}

session.addEventListener('refused', () => {
  signingIn ??= signIn().then((access) => {
    signingIn = undefined
    grant(access)
  })
})
byId('sign-out').addEventListener('click', () => {
  session.forget()
  location.reload()
})
byId('add').addEventListener('click', () => add(parentOf(browser.selected)))
byId('add-below').addEventListener('click', () => add(browser.selected))
byId('remove').addEventListener('click', () => remove(browser.selected))

await enter()
addEventListener('keydown', pressShortcut)
addEventListener('hashchange', route)
route()
follow(followers, showLink)
