import { session } from './api.mjs'
import { countdown, onRenewal } from './clock.mjs'
import { byId, element, setText, visibleKey } from './dom.mjs'
import { Draft } from './draft.mjs'
import { paced } from './pace.mjs'
import { undoable } from './undo.mjs'
import { fromInput, toInput } from './values.mjs'

/** The right of the keys page. */
export class Editor {
  #form = byId('editor')
  #fields = this.#form.elements
  /** @type {Draft | undefined} */
  #draft
  /** Unsaved input waits here while another key is shown. */
  #parked = new Map()
  #saving = false
  #saved = false
  #readError
  #saveError
  #load = paced(
    async () => this.#saving || !this.#isReadable || this.#draft.load(),
    (error) => {
      this.#readError = error
      this.#draw()
    },
  )

  constructor() {
    this.#form.addEventListener('input', () => this.#typed())
    this.#form.addEventListener('submit', (event) => {
      event.preventDefault()
      this.#save()
    })
    this.#form.addEventListener('keydown', (event) => {
      if (event.key === 'Escape') return byId('tree').focus()
      if (!(event.ctrlKey || event.metaKey) || !['s', 'Enter'].includes(event.key)) return
      event.preventDefault()
      this.#save()
    })
    for (const id of ['revert', 'take-theirs'])
      byId(id).addEventListener('click', () => this.#revert())
    byId('overwrite').addEventListener('click', () => {
      this.#draft.overrule()
      this.#save()
    })
    onRenewal(() => this.#draft?.isRenewed && this.#load())
    addEventListener('beforeunload', (event) => {
      if (this.#draft?.dirty || this.#parked.size > 0) event.preventDefault()
    })
  }

  /** The root, `''`, shows the help instead. */
  show(key) {
    if (key === this.#draft?.key) return
    if (this.#draft?.dirty) this.#parked.set(this.#draft.key, this.#draft)
    this.#draft = key === '' ? undefined : (this.#parked.get(key) ?? new Draft(key))
    this.#parked.delete(key)
    this.#saved = false
    this.#readError = this.#saveError = undefined
    this.#draw()
    this.#load()
  }

  /** Drops the unsaved input of what the user has removed. */
  forget(key, recurse) {
    const isGone = (other) => other === key || (recurse && other.startsWith(`${key}/`))
    for (const other of this.#parked.keys()) if (isGone(other)) this.#parked.delete(other)
    if (this.#draft?.dirty && isGone(this.#draft.key)) this.#draft.revert()
  }

  focus() {
    this.#fields.value.focus()
  }

  changed({ key }) {
    if (key === this.#draft?.key) this.#load()
  }

  refresh() {
    this.#load()
  }

  get #isReadable() {
    return this.#draft !== undefined && session.mayRead(this.#draft.key)
  }

  #typed() {
    const { type, value, ttl } = this.#fields
    this.#draft.input = { type: type.value, text: value.value, ttl: ttl.value }
    this.#saved = false
    this.#saveError = undefined
    this.#draw()
  }

  #revert() {
    this.#draft.revert()
    this.#saveError = undefined
    this.#draw()
    this.focus()
  }

  async #save() {
    const draft = this.#draft
    if (!session.mayWrite(draft.key) || this.#saving || !draft.dirty || draft.theirs)
      return this.#draw()
    this.#saving = true
    this.focus()
    this.#draw()
    let outcome
    try {
      outcome = await undoable({ key: draft.key, value: fromInput(draft.input) }, 'Saved', () =>
        draft.save(),
      )
    } catch (error) {
      outcome = error
    }
    this.#saving = false
    if (draft === this.#draft) {
      this.#saved = outcome === true
      this.#saveError = outcome instanceof Error ? outcome : undefined
    } else if (!draft.dirty) this.#parked.delete(draft.key)
    this.#draw()
    this.#load()
  }

  #draw() {
    const draft = this.#draft
    this.#form.hidden = !draft
    byId('welcome').hidden = Boolean(draft)
    if (!draft) return
    const { key, base, theirs, input, dirty } = draft
    setText(byId('editor-key'), visibleKey(key))
    this.#form.classList.toggle('read-only', !session.mayWrite(key))
    this.#fields.value.hidden = !this.#isReadable
    if (!this.#isReadable) byId('facts').replaceChildren('This token may not read this key.')
    else byId('facts').replaceChildren(...(!base && this.#readError ? [] : factsOf(theirs ?? base)))
    this.#drawInput(input, base, session.mayWrite(key))

    const meta = this.#isReadable ? (theirs ?? base)?.meta : undefined
    byId('meta').hidden = !meta
    setText(byId('meta-text'), JSON.stringify(meta, null, 2) ?? '')
    byId('conflict').hidden = !theirs
    if (theirs) drawConflict(theirs)

    const error = this.#saveError ?? this.#readError
    setText(byId('editor-error'), error?.message ?? base?.damage ?? '')
    const state = this.#saving ? 'Saving…' : dirty ? 'Not saved' : this.#saved ? 'Saved' : ''
    setText(byId('editor-state'), state)
    byId('save').disabled = !dirty || this.#saving || Boolean(theirs)
    byId('revert').disabled = !dirty || this.#saving
  }

  #drawInput(input, base, mayWrite) {
    const { type, value, ttl } = this.#fields
    // Only where it differs, or the caret would jump.
    if (value.value !== input.text) value.value = input.text
    if (ttl.value !== input.ttl) ttl.value = input.ttl
    type.value = input.type
    value.readOnly = !mayWrite || !base
    type.disabled = ttl.disabled = !base
    value.placeholder = base?.found === false && mayWrite ? 'Type to give this key a value.' : ''
  }
}

function factsOf(info) {
  const fact = (...parts) => element('span', {}, ...parts)
  if (!info) return [fact('Loading…')]
  if (!info.found) return [fact('No value')]
  if (info.damage) return [fact('Damaged')]
  const { version, expiresAt, meta, reads } = info
  return [
    fact(`Version ${version}`),
    expiresAt === undefined ? fact('Never expires') : fact('Expires in ', countdown(expiresAt)),
    ...(reads === undefined ? [] : [fact(`Reads left: ${reads}`)]),
    ...(meta?.http?.form === 'base64' ? [fact('Bytes, shown as base64')] : []),
  ]
}

function drawConflict({ found, value }) {
  const title = found
    ? 'Someone else changed this key meanwhile, to:'
    : 'This key was removed, or expired, while you were editing.'
  setText(byId('conflict-title'), title)
  byId('theirs').hidden = !found
  setText(byId('theirs'), toInput(value).text)
}
