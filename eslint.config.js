const js = require('@eslint/js')
const globals = require('globals')
const typescript = require('typescript-eslint')

/** The folders that must also run in a browser. */
const PORTABLE = ['base', 'engine', 'commands', 'doors/client', 'stores/memory'].flatMap((name) => [
  `plugin/${name}/**`,
  `plugin/${name}.ts`,
])

module.exports = typescript.config(
  { ignores: ['dist', '.cache', 'coverage', '**/node_modules', 'test/types'] },
  js.configs.recommended,
  { rules: { eqeqeq: ['error', 'smart'] } },
  {
    files: ['**/*.js', '**/*.mjs'],
    languageOptions: { globals: { ...globals.node, ...globals.jest } },
  },
  {
    files: ['services/console/public/**', 'test/console/**'],
    languageOptions: { globals: globals.browser },
  },
  {
    files: ['**/*.ts', '**/*.mts'],
    extends: typescript.configs.recommendedTypeChecked,
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      // Seneca needs `export =`, and only a namespace can add names to that.
      '@typescript-eslint/no-namespace': 'off',
    },
  },
  {
    files: PORTABLE,
    rules: { 'no-restricted-imports': ['error', { patterns: ['node:*', 'seneca'] }] },
  },
)
