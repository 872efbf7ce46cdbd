import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import { createNodeResolver, importX } from 'eslint-plugin-import-x'
import globals from 'globals'
import tseslint from 'typescript-eslint'

/** The folders of src/, lowest first. Each may import the layers before its own. docs/architecture.md explains them. */
const LAYERS = [
  ['base'],
  ['net', 'iso'],
  ['site', 'store'],
  ['events'],
  ['machines'],
  ['jobs', 'power', 'syslog', 'dns', 'ntp'],
  ['boot'],
  ['render', 'download'],
  ['switches', 'media'],
  ['secure-boot'],
  ['dhcp', 'tftp', 'http'],
  ['diagnose'],
  ['app'],
  ['cli'],
]

const FOLDERS = [...LAYERS.flat(), 'ui']
const mayImport = (folder) =>
  folder === 'ui'
    ? ['base', 'http']
    : LAYERS.slice(
        0,
        LAYERS.findIndex((layer) => layer.includes(folder)),
      ).flat()

const useClient = 'Call out with net/http-client.ts or net/http-fetch.ts.'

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
    files: ['test/**/*.js'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector:
            'CallExpression[callee.object.name="t"][callee.property.name=/^(match|has)/]' +
            ':not([arguments.1.regex], [arguments.1.callee.name=/^(RegExp|phrase)$/])',
          message:
            'This passes on part of a string or array. Use matches() or phrase() of test/support/match.js.',
        },
      ],
    },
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
  FOLDERS.map((folder) => {
    const allowed = mayImport(folder)
    const others = FOLDERS.filter((other) => other !== folder && !allowed.includes(other))
    const message = `src/${folder} may import only: ${allowed.join(', ') || 'nothing'}.`
    const regex = `^(\\.\\./)+(${others.join('|')})/`
    return {
      files: [`src/${folder}/**/*.ts`],
      rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
    }
  }),
)
