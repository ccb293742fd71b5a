const path = require('node:path')
const ts = require('typescript')

const BUILD = path.resolve(__dirname, '../../../dist/plugin')
const ENTRIES = ['index.d.mts', 'index.d.ts', 'testing/index.d.ts'].map(
  (name) => `${BUILD}/${name}`,
)

const program = ts.createProgram(ENTRIES, { module: ts.ModuleKind.Node16, types: [] })
const checker = program.getTypeChecker()

const resolved = (symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol
const exportsOf = (file) => checker.getExportsOfModule(checker.getSymbolAtLocation(file))
const [imported, required, testing] = ENTRIES.map((name) => exportsOf(program.getSourceFile(name)))

/** The package's own types that these declarations mention, directly or through one another. */
function mentionedBy(symbols) {
  const found = new Set(symbols)
  function visit(node) {
    if (ts.isTypeReferenceNode(node)) {
      const symbol = resolved(checker.getSymbolAtLocation(node.typeName))
      const file = symbol.declarations[0].getSourceFile()
      // One that its own file keeps private is spelt out in a user's declarations.
      if (file.fileName.startsWith(BUILD) && exportsOf(file).includes(symbol)) found.add(symbol)
    } else if (ts.isExpressionWithTypeArguments(node)) {
      resolved(checker.getSymbolAtLocation(node.expression)).declarations.forEach(visitOwn)
    }
    ts.forEachChild(node, visit)
  }
  const visitOwn = (node) => node.getSourceFile().fileName.startsWith(BUILD) && visit(node)
  for (const symbol of found) symbol.declarations.forEach(visitOwn)
  return [...found]
}

const namesOf = (symbols) => symbols.map(({ name }) => name).sort()

// Otherwise a user who emits declarations gets "The inferred type cannot be named".
test('every type in a public signature is exported', () => {
  const open = [...imported, ...testing].filter(({ name }) => name !== 'default').map(resolved)
  expect(namesOf(mentionedBy(open).filter((symbol) => !open.includes(symbol)))).toEqual([])
})

test('require and import give the same names', () => {
  expect(namesOf(required)).toEqual(namesOf(imported).filter((name) => name !== 'default'))
})
