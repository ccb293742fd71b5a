import type { Timer } from '../base/time'
import type { Endpoint } from './channels'
import { placeOf } from './places'
import type { Candidate } from './strategies/strategy'
import type { Announcement } from './types'

/** One announced listener. */
export class Provider implements Candidate {
  readonly service: string
  readonly id: string
  readonly type: string
  readonly host?: string
  readonly port?: number
  readonly weight: number
  readonly tags: readonly string[]
  readonly zone?: string
  readonly place: string | undefined
  /** A sick or drained instance has its place too, and may get what is sent there. */
  isBesideResting = false
  /** Set while it is missing from the registry for what may be the registry's own fault, or a pause of its own. */
  doubt?: Timer

  constructor(
    /** `<service>/<id>` */
    readonly key: string,
    readonly announcement: Announcement,
    readonly endpoint: Endpoint,
  ) {
    ;[this.service, this.id] = key.split('/')
    this.type = announcement.type
    this.host = announcement.host
    this.port = announcement.port
    this.weight = announcement.weight ?? 1
    this.tags = announcement.tags ?? []
    this.zone = announcement.zone
    this.place = placeOf(announcement)
  }

  get inFlight(): number {
    return this.endpoint.standing.inFlight
  }
}
