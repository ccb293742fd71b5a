const fs = require('node:fs')
const path = require('node:path')
const ts = require('typescript')

const TABLE = path.resolve(__dirname, '../../plugin/commands/table.ts')
const OPTIONS = {
  strict: true,
  target: ts.ScriptTarget.ES2023,
  module: ts.ModuleKind.CommonJS,
  types: [],
  skipLibCheck: true,
}
const source = fs.readFileSync(TABLE, 'utf8')
const [getMany] = /^ {2}getMany: entry\(\{[^]*?^ {2}\}\),$/m.exec(source)

const parsed = new Map()

/** The compiler's complaints about the table, with this text as the entry of `getMany`. */
function complaintsAbout(entry) {
  const host = ts.createCompilerHost(OPTIONS)
  const parse = host.getSourceFile
  host.getSourceFile = (file, ...rest) => {
    if (file === TABLE) return ts.createSourceFile(file, source.replace(getMany, entry), ...rest)
    if (!parsed.has(file)) parsed.set(file, parse(file, ...rest))
    return parsed.get(file)
  }
  const program = ts.createProgram([TABLE], OPTIONS, host)
  return program
    .getSemanticDiagnostics(program.getSourceFile(TABLE))
    .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'))
    .join('\n')
}

test('a whole entry compiles', () => expect(complaintsAbout(getMany)).toBe(''))

test.each(['takes', 'keys', 'writes', 'values', 'split'])(
  'an entry without its %s does not compile',
  (part) => {
    const partial = getMany.replace(new RegExp(`^ {4}${part}: .*\n`, 'm'), '')
    expect(complaintsAbout(partial)).toContain(`Property '${part}' is missing`)
  },
)

test.each([
  ['check: (given: Given, as: Arguments) => forCache(given, { keys: as.keys(given.keys) }),', ''],
  ['traits.KEY_LIST', 'traits.ONE_KEY'],
  ['traits.BY_KEY_IN_ORDER', 'traits.BY_KEY'],
  ['takes: { keys:', 'takes: { names:'],
])('an entry with %j changed to %j does not compile', (right, wrong) => {
  expect(getMany).toContain(right)
  expect(complaintsAbout(getMany.replace(right, wrong))).not.toBe('')
})
