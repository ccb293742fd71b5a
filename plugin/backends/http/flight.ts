export interface Request {
  path: string
  writes: boolean
  /** The content type of a good answer. */
  accept: string
  /** Called once there is a connection, and from then on the request counts as sent. */
  body(): string | undefined
  onLine(line: string): void
}

/** A request under way. */
export interface Flight {
  /** Resolves when the answer has ended. */
  done: Promise<void>
  /** Gives up. `what` goes into the error, after the name of the service. */
  abort(what: string): void
}
