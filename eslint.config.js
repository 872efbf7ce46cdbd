import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import { createNodeResolver, importX } from 'eslint-plugin-import-x'
import globals from 'globals'
import tseslint from 'typescript-eslint'

const core = ['base', 'net', 'config', 'store', 'boot']
const services = [...core, 'ztp', 'download', 'render']

/** What each folder of src/ may import. docs/architecture.md explains the layers. */
const layers = {
  base: [],
  net: ['base'],
  config: ['base', 'net'],
  store: ['base', 'net'],
  boot: core,
  ztp: ['base', 'net', 'boot'],
  download: ['base', 'net', 'config', 'boot'],
  render: ['base', 'net', 'config', 'boot'],
  site: services,
  dhcp: services,
  tftp: services,
  syslog: core,
  power: core,
  monitor: core,
  http: [...services, 'site', 'monitor', 'power'],
  ui: ['base', 'http'],
}

const useClient = 'Call out with net/http-client.ts or net/http-fetch.ts.'

const forbid = (files, regex, message) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
})

export default defineConfig(
  { ignores: ['dist', '.tap', 'state', 'assets'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    // These import from dist/, where a moved file or a renamed export would otherwise show only at run time.
    files: ['{test,bench,bin,scripts}/**/*.js'],
    plugins: { 'import-x': importX },
    settings: { 'import-x/ignore': ['node_modules'], 'import-x/resolver-next': [createNodeResolver()] },
    rules: { 'import-x/no-unresolved': 'error', 'import-x/named': 'error' },
  },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true, argsIgnorePattern: '^_' }],
    },
  },
  {
    // One client, so that all that Zygote calls is reached and trusted in the same way.
    files: ['src/**/*.ts'],
    ignores: ['src/ui/**', 'src/net/http-client.ts'],
    rules: {
      'no-restricted-globals': [
        'error',
        { globals: [{ name: 'fetch', message: useClient }], checkGlobalObject: true },
      ],
      'no-restricted-syntax': [
        'error',
        ...[
          'ImportDeclaration[source.value=/^(node:)?https?$/] > :not(Literal, [imported.name=/^(create)?Server$/], [importKind=type], [parent.importKind=type])',
          'ImportExpression[source.value=/^(node:)?https?$/]:not([parent.parent.property.name=createServer])',
        ].map((selector) => ({ selector, message: useClient })),
      ],
    },
  },
  Object.entries(layers).map(([layer, allowed]) =>
    forbid(
      [`src/${layer}/**/*.ts`],
      `^\\.\\./(?!(${[layer, ...allowed].join('|')})/)`,
      `src/${layer} may import only: ${allowed.join(', ') || 'nothing'}.`,
    ),
  ),
  forbid(
    ['src/*.ts', 'src/{trial,inspect,doctor}/*.ts'],
    '/cli/',
    'The library does not depend on the command line.',
  ),
)
