// What a build's type declarations make public.
const fs = require('node:fs')
const path = require('node:path')
const ts = require('typescript')

const OPTIONS = { module: ts.ModuleKind.Node16, strict: true, types: [], skipLibCheck: true }

/** The declaration file of each entry point, under the name that a program loads it by. */
function entryPointsOf(root) {
  const { name, exports } = require(path.join(root, 'package.json'))
  return Object.entries(exports)
    .filter(([entry]) => entry !== './package.json')
    .flatMap(([entry, target]) =>
      // The browser build has the types of `import`.
      Object.entries(typeof target === 'string' ? { default: target } : target)
        .filter(([condition]) => condition !== 'browser')
        .map(([condition, file]) => ({
          label: path.posix.join(name, entry) + (condition === 'import' ? ' (import)' : ''),
          file: path.join(root, file).replace(/\.(m?)js$/, '.d.$1ts'),
        })),
    )
}

/** Calls `visit(label, name, symbol, checker)` for each name that an entry point exports. */
function forEachExport(root, visit) {
  const entries = entryPointsOf(root)
  const program = ts.createProgram(
    entries.map(({ file }) => file),
    OPTIONS,
  )
  const checker = program.getTypeChecker()
  for (const { label, file } of entries) {
    const module = checker.getSymbolAtLocation(program.getSourceFile(file))
    for (const symbol of checker.getExportsOfModule(module)) {
      const isAlias = symbol.flags & ts.SymbolFlags.Alias
      visit(label, symbol.name, isAlias ? checker.getAliasedSymbol(symbol) : symbol, checker)
    }
  }
}

/** One line for each exported name, for each field of a type, and for each choice of a union. */
function declaredIn(root) {
  const lines = []
  const isOwn = ({ declarations = [] }) =>
    declarations.some((each) => each.getSourceFile().fileName.startsWith(path.join(root, 'dist')))
  forEachExport(root, (label, name, symbol, checker) => {
    lines.push(`${label}: ${name}`)
    if (!(symbol.flags & ts.SymbolFlags.Type) || label.endsWith('(import)')) return
    const type = checker.getDeclaredTypeOfSymbol(symbol)
    for (const part of type.isUnion() ? type.types : [type]) {
      if (part.isLiteral()) lines.push(`${label}: ${name} = ${part.value}`)
      for (const field of part.getProperties().filter(isOwn))
        if (!field.name.startsWith('#')) lines.push(`${label}: ${name}.${field.name}`)
    }
  })
  return lines
}

/** Types whose values a program makes and hands in. It only receives values of the others. */
const GIVEN = /Options$|^(Store|Key|Duration|Flag|Limits|NewEntry|Transaction|Format|Schemas)$/
const ALSO_GIVEN = ['CommandName', 'ContractTarget', 'Faults', 'Listener', 'StoreEntry']
/** Compared field by field below, since a class with private fields equals only itself. */
const NOMINAL = ['Registry', 'TypedRegistry', 'Commands']

/** A module that compiles only if the types in `root` serve every program written for `released`. */
function compatibilityProgram(released, root) {
  const lines = []
  const modules = new Map()
  for (const [i, { label, file }] of entryPointsOf(released).entries()) {
    const js = file.replace(/\.d\.(m?)ts$/, '.$1js')
    const [was, now] = [js, js.replace(released, root)].map((each) => JSON.stringify(each))
    if (label.endsWith('(import)')) continue
    lines.push(`import was${i} = require(${was})`, `import now${i} = require(${now})`)
    modules.set(label, i)
  }
  const fits = (from, to) => lines.push(`{ const _: ${to} = null as unknown as ${from} }`)
  forEachExport(released, (label, name, symbol, checker) => {
    if (!modules.has(label) || !(symbol.flags & ts.SymbolFlags.Type)) return
    const required = symbol.declarations[0].typeParameters?.filter((each) => !each.default) ?? []
    const generic = required.length > 0 ? `<${required.map(() => '{}').join()}>` : ''
    const [was, now] = ['was', 'now'].map(
      (side) => `${side}${modules.get(label)}.${name}${generic}`,
    )
    if (GIVEN.test(name) || ALSO_GIVEN.includes(name)) return fits(was, now)
    if (!NOMINAL.includes(name)) return fits(now, was)
    for (const { name: field } of checker.getDeclaredTypeOfSymbol(symbol).getProperties()) {
      if (field.startsWith('#')) continue
      const [before, after] = [was, now].map((type) => `${type}['${field}']`)
      if (name === 'Commands') {
        fits(`${before}['args']`, `${after}['args']`)
        fits(`${after}['reply']`, `${before}['reply']`)
      } else {
        fits(`Parameters<${before}>`, `Parameters<${after}>`)
        // `call` is generic: its replies are those of Commands, and new commands add to them.
        if (field !== 'call') fits(`ReturnType<${after}>`, `ReturnType<${before}>`)
      }
    }
  })
  return lines
}

/** Each line of that module that does not compile, with the compiler's reason. */
function brokenTypes(released, root, file) {
  const lines = compatibilityProgram(released, root)
  fs.writeFileSync(file, lines.join('\n'))
  const program = ts.createProgram([file], OPTIONS)
  const broken = program.getSemanticDiagnostics(program.getSourceFile(file)).map((problem) => {
    const { line } = problem.file.getLineAndCharacterOfPosition(problem.start)
    return `${lines[line]}\n${ts.flattenDiagnosticMessageText(problem.messageText, '\n')}`
  })
  return { checked: lines.length, broken }
}

module.exports = { brokenTypes, declaredIn }
