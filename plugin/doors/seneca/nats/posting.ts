import { isRecord } from '../../../base/values'
import type { Model } from '../model'
import { isWildcard, Pin } from '../pins'
import type { Message, Seneca } from '../types'
import { followsFromSubject } from '../admission'
import { coversSubject, escape, NONE, plainName, ROOT, shorten, tokenOf } from './subjects'

/** The characters of a pin as JSON. Every listener and client holds every pin. */
export const LONGEST_PIN = 4096

const MOST_SUBJECTS = 1000

/** Word that some listener has a pin, and the subjects that lead to it. */
export class Posting {
  /** Such as `pin.base:shop,sys:entity`. Listeners with the same name share their messages. */
  readonly name: string
  readonly rank: number
  /** Whether a message on `<role>.<cmd>` may go to it. */
  readonly isOpen: boolean
  /** Whether its listeners certainly subscribe to `<role>.<cmd>` for each message that matches. */
  readonly isDirect: boolean
  /** For others: the subjects, `<role>.<cmd>` or `<role>.*`, that its listeners have for their actions. */
  readonly subjects = new Set<string>()

  constructor(
    readonly pin: Pin,
    readonly model: Model,
    /** The pattern of an action, from a listener with no pin. Any real pin is more specific. */
    readonly isImplied = false,
  ) {
    const fields = Object.entries(pin.fields).map((field) => field.map(escape).join(':'))
    const token = [...(isImplied || fields.length === 0 ? [NONE] : []), ...fields].join(',')
    this.name = `${model === 'observe' ? 'observe' : 'pin'}.${shorten(token)}`
    this.rank = isImplied ? 1 - 1 / (1 + pin.rank) : pin.rank
    this.isOpen = followsFromSubject(pin.fields)
    const { role, cmd = '*' } = pin.fields
    this.isDirect = isExactName(role) && (cmd === '*' || isExactName(cmd))
  }

  /** Undefined for what is no posting: any NATS client may have sent it. */
  static from(seneca: Seneca, json: unknown): Posting | undefined {
    if (!isRecord(json) || !isRecord(json.pin)) return undefined
    if (!Object.values(json.pin).every((value) => typeof value === 'string')) return undefined
    if (JSON.stringify(json.pin).length > LONGEST_PIN) return undefined
    const model = json.model === 'observe' ? 'observe' : 'consume'
    const posting = new Posting(new Pin(seneca, json.pin), model, json.implied === true)
    posting.addSubjects(Array.isArray(json.subjects) ? json.subjects : [])
    return posting
  }

  addSubjects(subjects: Iterable<unknown>): void {
    for (const subject of subjects)
      if (typeof subject === 'string' && this.subjects.size < MOST_SUBJECTS)
        this.subjects.add(subject)
  }

  /** Whether its listeners get a message that matches, when that is sent on `<role>.<cmd>`. */
  isOn(subject: string): boolean {
    return this.isDirect || coversSubject(this.subjects, subject)
  }

  /** The role and the cmd end the subject, so that permissions can name them. */
  subjectFor({ role, cmd }: Message): string {
    return `${ROOT}.${this.name}.${tokenOf(role)}.${tokenOf(cmd)}`
  }

  get subscription(): string {
    const token = (value?: string): string =>
      value === undefined || isWildcard(value) ? '*' : tokenOf(value)
    return `${ROOT}.${this.name}.${token(this.pin.fields.role)}.${token(this.pin.fields.cmd)}`
  }

  toJSON(): object {
    const model = this.model === 'observe' ? this.model : undefined
    const subjects = this.subjects.size > 0 ? [...this.subjects] : undefined
    return { pin: this.pin.fields, model, implied: this.isImplied || undefined, subjects }
  }
}

function isExactName(value: string | undefined): boolean {
  return !isWildcard(value) && plainName(value) !== undefined
}

export function mostSpecificFirst(a: Posting, b: Posting): number {
  return b.rank - a.rank
}
