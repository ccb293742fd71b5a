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
  [/(^|[/\\])\.env\.[^/\\]*$/i, 'env'],
  [/\.toml$/i, 'toml'],
  [/\.ini$/i, 'ini'],
  [/\.properties$/i, 'properties'],
  [/\.env(\.[^/\\]*)?$/i, 'env'],
]

/** Weaker signs, which count only where the text does not begin as JSON does. */
const BY_LIKENESS: [RegExp, Format][] = [
  [/(\.env[-_][^/\\]*|(^|[/\\])env(\.[^/\\]*)?)$/i, 'env'],
  [/(\.cnf|\.gitconfig|(^|[/\\])setup\.cfg|\.ini-[^/\\]*)$/i, 'ini'],
]

export function formatOfName(file: string): Format | undefined {
  // Ends that are added to a name and say nothing of its format.
  const name = file.replace(/\.(txt|bak|example|sample|dist|template|default)$/i, '')
  return BY_NAME.find(([pattern]) => pattern.test(name))?.[1]
}

export function formatLike(file: string): Format | undefined {
  return BY_LIKENESS.find(([pattern]) => pattern.test(file))?.[1]
}
