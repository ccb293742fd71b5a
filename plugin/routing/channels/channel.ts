import { startTimer } from '../../base/time'
import { type Addressees } from '../../doors/seneca/addressee'
import type { Pin } from '../../doors/seneca/pins'
import type { Message } from '../../doors/seneca/types'
import type { Host, Meta } from '../types'

/** One try at sending a message. */
export interface Sending {
  caller: Host
  message: Message
  meta: Meta
  /** The provider's pin that matched. */
  pin: Pin
  /** Where the provider checks that a message is meant for it. */
  to: { chosen: string; all(): Addressees } | undefined
  /** How long a new connection may take. */
  connectMs: number
  /** Whether observers that discovery does not know of have had this message. */
  isRepeat: boolean
  /** Set where only this provider will do: the option that says so. */
  demand?: string
}

export type Outcome =
  /** The provider answered, with a result or with its action's error. */
  | { kind: 'reply'; error?: unknown; result?: unknown; meta?: Partial<Meta> }
  /** It certainly ran no action. */
  | { kind: 'unsent'; why: string; isNobodyThere?: boolean }
  /** It may have. `why` goes on from "The provider". */
  | { kind: 'lost'; why: string }
  /** The fault is the caller's own, such as a message that is no JSON. */
  | { kind: 'refused'; error: unknown }

export const TAKEN_OVER: Outcome = { kind: 'unsent', why: 'another instance has its address' }

/** The way to one provider. It connects at the first message. */
export interface Channel {
  /** Calls `done` once, and never at once. Gives a function that lets go of the call. */
  send(sending: Sending, done: (outcome: Outcome) => void): () => void
  close(): void
}

/** A stalled event loop runs timers before it reads its sockets, so this looks once more. */
export function afterLastLook(ms: number, run: () => void): () => void {
  let immediate: NodeJS.Immediate | undefined
  const timer = startTimer(() => (immediate = setImmediate(run)), ms)
  return () => {
    clearTimeout(timer)
    clearImmediate(immediate)
  }
}
