export const FORMATS = [
  'json',
  'jsonc',
  'yaml',
  'toml',
  'ini',
  'properties',
  'env',
  'consul',
  'export',
] as const

export type Format = (typeof FORMATS)[number]

/** What `export` can write beside its own format. */
export const WRITTEN_FORMATS = ['json', 'yaml', 'env'] as const

export type WrittenFormat = (typeof WRITTEN_FORMATS)[number]

/** The first that fits counts. `.env.NAME` is a .env file, also where NAME is toml or ini. */
const BY_NAME: [RegExp, Format][] = [
  [/\.json$/i, 'json'],
  [/\.jsonc$/i, 'jsonc'],
  [/\.ya?ml$/i, 'yaml'],
  [/\.(jsonl|ndjson)$/i, 'export'],
  [/\.env(\.[^/\\]*)?$/i, 'env'],
  [/\.toml$/i, 'toml'],
  [/\.ini$/i, 'ini'],
  [/\.properties$/i, 'properties'],
]

/** Such as `.env-staging`, `.env_local` and `env.example`. */
const LIKE_ENV = /(\.env[-_][^/\\]*|(^|[/\\])env(\.[^/\\]*)?)$/i

export function formatOfName(file: string): Format | undefined {
  // Ends that are added to a name and say nothing of its format.
  const name = file.replace(/\.(txt|bak|example|sample|dist|template|default)$/i, '')
  return BY_NAME.find(([pattern]) => pattern.test(name))?.[1]
}

/** A weaker sign than an extension, or than a text that begins as JSON does. */
export function isNamedLikeEnv(file: string): boolean {
  return LIKE_ENV.test(file)
}
