import type { CommandName } from '../../../plugin/api'
import {
  arrayOf,
  COMMAND_NAMES,
  commandNamed,
  objectOf,
  ref,
  type Schema,
  STREAM_TYPE,
} from '../../../plugin/internal'
import { JSON_TYPE } from '../exchange'
import type { Route } from '../router'

/** What `ref` names. */
const NAMED: Record<string, Schema> = {
  Key: { type: ['string', 'number'], description: 'Segments with / between them.' },
  Duration: {
    type: ['number', 'string'],
    description: "Milliseconds, or text such as '30s' or '1h30m'.",
  },
  Expiry: { type: ['number', 'string'], description: 'A duration, or an ISO time with its zone.' },
  Error: objectOf({ code: { type: 'string' }, message: { type: 'string' } }, ['code', 'message']),
}

const text = { type: 'string' }
const truth = { type: 'boolean' }
const anyBody = { '*/*': {} }

const json = (schema: Schema): object => ({ [JSON_TYPE]: { schema } })
const answer = (description: string, content?: object): object => ({ description, content })

function parameter(
  place: string,
  name: string,
  description: string,
  schema: Schema = text,
): object {
  return { in: place, name, description, schema, required: place === 'path' }
}

function operation(id: string, summary: string, responses: object, more?: object): object {
  const failure = { $ref: '#/components/responses/Failure' }
  return { operationId: id, summary, ...more, responses: { ...responses, default: failure } }
}

function commandPath(name: CommandName): [string, object] {
  const { summary, takes, requires, gives = objectOf({}), writes } = commandNamed(name)
  const post = operation(
    name,
    summary,
    { 200: answer('The reply.', json(gives)) },
    {
      tags: [writes ? 'write' : 'read'],
      requestBody: { required: requires.length > 0, content: json(objectOf(takes, requires)) },
    },
  )
  return [`/v1/commands/${name}`, { post }]
}

function keyPath(): object {
  const unchanged = answer('The caller has this version.')
  const reading = { parameters: [parameter('header', 'Range', 'One range of bytes.')] }
  return {
    parameters: [
      parameter('path', 'key', 'The key. Its slashes may be escaped or not.'),
      parameter(
        'header',
        'If-Match',
        'Only if the key has one of these ETags, or with * any value.',
      ),
      parameter('header', 'If-None-Match', 'Only if it has none of them, or with * no value.'),
    ],
    get: operation(
      'getKey',
      "A key's value, as it was put.",
      { 200: answer('The value.', anyBody), 206: answer('The range.', anyBody), 304: unchanged },
      reading,
    ),
    head: operation('headKey', 'The headers of a GET.', {
      200: answer('The key has a value.'),
      304: unchanged,
    }),
    put: operation(
      'putKey',
      'Keeps the body, its Content-Type and its Registry-Meta-* headers.',
      { 201: answer('A conditional PUT made the key.'), 204: answer('Written.') },
      {
        parameters: [
          parameter('query', 'ttl', "How long the key lives, such as '30s'."),
          parameter('query', 'idle', 'How long the key outlives its last use.'),
          parameter('header', 'Registry-TTL', 'The same as ttl.'),
        ],
        requestBody: { content: anyBody },
      },
    ),
    delete: operation(
      'deleteKey',
      "Removes a key's value.",
      { 204: answer('The key has no value now.') },
      {
        parameters: [
          parameter('query', 'recurse', 'Also all below it.', truth),
          parameter('query', 'all', 'Allows it to empty a whole mounted store.', truth),
        ],
      },
    ),
  }
}

function watchPath(): object {
  const events = { 200: answer('Server-sent events.', { [STREAM_TYPE]: { schema: text } }) }
  const body = objectOf({
    keys: arrayOf(ref('Key')),
    initial: truth,
    values: truth,
    outline: truth,
    checksum: truth,
  })
  return {
    get: operation('watch', 'Changes at and below some keys.', events, {
      parameters: [
        parameter('query', 'key', 'The keys. The default is the root.', arrayOf(text)),
        parameter('query', 'initial', 'First sends what is there.', truth),
        parameter('query', 'values', 'False leaves the values out.', truth),
      ],
    }),
    post: operation('watchMany', 'The same, for more keys than fit a URL.', events, {
      requestBody: { content: json(body) },
    }),
  }
}

function servicePaths(): object {
  const health = json(objectOf({ ok: truth, store: text, nats: text }, ['ok', 'store']))
  const message = objectOf({ role: { const: 'registry' }, cmd: { enum: COMMAND_NAMES } }, [
    'role',
    'cmd',
  ])
  const object = json({ type: 'object' })
  return {
    '/act': {
      post: operation(
        'act',
        "A command as a Seneca message, with the command's arguments beside role and cmd.",
        { 200: answer('The reply.', object) },
        { requestBody: { required: true, content: json(message) } },
      ),
    },
    '/health': {
      get: operation(
        'health',
        'Whether the store and the NATS listener are up.',
        { 200: answer('They are.', health), 503: answer('One is down.', health) },
        { security: [] },
      ),
    },
    '/metrics': {
      get: operation('metrics', 'Figures for Prometheus.', {
        200: answer('The figures.', { 'text/plain': { schema: text } }),
      }),
    },
    '/v1/sd/prometheus': {
      get: operation(
        'prometheusTargets',
        "The healthy instances, for Prometheus's HTTP discovery.",
        {
          200: answer(
            'One group for each instance.',
            json(
              arrayOf(
                objectOf({ targets: arrayOf(text), labels: { type: 'object' } }, [
                  'targets',
                  'labels',
                ]),
              ),
            ),
          ),
        },
        {
          parameters: [
            parameter('query', 'service', 'Only the instances of this service.'),
            parameter('query', 'tag', 'Only those with this tag.'),
          ],
        },
      ),
    },
    '/v1/drained/{service}/{id}': {
      parameters: [
        parameter('path', 'service', "The service's name."),
        parameter('path', 'id', "The instance's id."),
      ],
      put: operation('drain', 'Keeps calls from an instance.', {
        200: answer('It is drained.', json(objectOf({}))),
      }),
      delete: operation('resume', 'Ends a drain.', {
        200: answer('It is not drained.', json(objectOf({}))),
      }),
    },
    '/v1/access': {
      get: operation('access', 'What this caller may do.', {
        200: answer(
          'Its rights.',
          json(
            objectOf(
              {
                write: truth,
                name: text,
                rights: objectOf({
                  read: arrayOf(text),
                  write: arrayOf(text),
                  pins: arrayOf(text),
                }),
              },
              ['write'],
            ),
          ),
        ),
      }),
    },
    '/v1/openapi.json': {
      get: operation('openapi', 'This document.', { 200: answer('OpenAPI 3.1.', object) }),
    },
  }
}

export function openApiRoute(needsToken: boolean): Route {
  const document = {
    openapi: '3.1.0',
    info: { title: 'seneca-registry', version: '1', description: 'One tree of keys, over HTTP.' },
    // Relative to this document, so that it holds behind a proxy.
    servers: [{ url: '..' }],
    security: needsToken ? [{ token: [] }] : [],
    tags: [
      { name: 'read', description: 'Commands that need a right to read.' },
      { name: 'write', description: 'Commands that need a right to write.' },
    ],
    paths: {
      ...Object.fromEntries(COMMAND_NAMES.map(commandPath)),
      '/v1/keys/{key}': keyPath(),
      '/v1/watch': watchPath(),
      ...servicePaths(),
    },
    components: {
      schemas: NAMED,
      responses: {
        Failure: answer('An error.', json(objectOf({ error: ref('Error') }, ['error']))),
      },
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
    },
  }
  return {
    path: '/v1/openapi.json',
    methods: { GET: (exchange) => exchange.sendJson(200, document) },
  }
}
