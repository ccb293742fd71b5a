import type { Registry } from '../../../client/registry'
import { parseTimeout } from '../../../setup/options'
import { NatsListener } from '../../nats/listener'
import { MicroService } from '../../nats/micro'
import { logError, onClose } from '../actions'
import { isWildcard } from '../pins'
import type { Message, Seneca } from '../types'
import { Board } from './board'
import { Listening } from './listening'
import { Reception } from './reception'
import { settingsOf } from './settings'
import { Subjects } from './subjects'

export async function listen(seneca: Seneca, config: Message): Promise<Message> {
  const settings = settingsOf(config)
  const subjects = new Subjects(settings.subject)
  const listening = new Listening(seneca, config, subjects, settings)
  const board = new Board(seneca, settings.inboxPrefix, listening.postings, (subject) => {
    if (!listening.needsBoard) return
    const notice =
      `NATS forbids this user ${subject}, so messages may reach a listener whose pin fits them ` +
      "less well. Give it the rights for one pin from the package's docs/nats.md."
    seneca.log.warn({ kind: 'registry', notice })
  })
  const reception = new Reception(seneca, settings, subjects, listening, board)
  const observes = listening.model === 'observe'
  const servesRegistry =
    !observes &&
    seneca.has_plugin('registry') &&
    [...listening.subjects].some((subject) => subjects.stamp({}, subject).role === 'registry')

  const listener = await NatsListener.start(settings, {
    subjects: [...listening.subjects],
    pinSubjects: listening.pinSubjects,
    ownSubjects: listening.ownSubjects,
    observes,
    companion: listening.postings.length > 0 ? board : undefined,
    micro: microServiceOf(seneca, listening),
    registry: servesRegistry ? (seneca.export('registry/client') as Registry) : undefined,
    timeout: parseTimeout(config.timeout ?? seneca.options().timeout),
    onTrouble: (error) => logError(seneca, error),
    handle: (subject, args, meta) => reception.receive(subject, args, meta),
  })
  const close = (): Promise<void> => listener.close().then(() => reception.close())
  onClose(seneca, close)
  const serve = (takesItsShare: boolean): void => {
    listening.isAnnounced = true
    listener.serve(takesItsShare)
  }
  // A registry's services have no subjects of their own.
  const hasOwnSubjects = listening.postings.length === listening.endpoints.size
  return {
    type: 'nats',
    pin: config.pin,
    drain: close,
    serve,
    instance: hasOwnSubjects ? listening.id : undefined,
  }
}

/** Named by the instance's tag, or else by its first pin. */
function microServiceOf({ tag, id }: Seneca, { endpoints, model }: Listening): MicroService {
  const [first] = endpoints.keys()
  const { role, sys, aim } = first?.pin.fields ?? {}
  const name = [tag, role, sys, aim].find((each) => each && each !== '-' && !isWildcard(each))
  return new MicroService(name ?? 'seneca', [...new Set(endpoints.values())], { model, seneca: id })
}
