export const FORMATS = ['json', 'jsonc', 'yaml', 'env', 'consul', 'export'] as const

export type Format = (typeof FORMATS)[number]

const BY_NAME: [RegExp, Format][] = [
  [/\.json$/i, 'json'],
  [/\.jsonc$/i, 'jsonc'],
  [/\.ya?ml$/i, 'yaml'],
  [/\.(jsonl|ndjson)$/i, 'export'],
  [/\.env(\.[^/\\]*)?$/i, 'env'],
]

export function formatOfName(file: string): Format | undefined {
  // Ends that are added to a name and say nothing of its format.
  const name = file.replace(/\.(txt|bak|example|sample|dist)$/i, '')
  return BY_NAME.find(([pattern]) => pattern.test(name))?.[1]
}
