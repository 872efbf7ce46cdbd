import t from 'tap'
import { BIN, serve, start } from '../support/site.js'

t.setTimeout(120_000)

t.test('bash completes commands, flags, choices, cells and machines', async (t) => {
  const site = await serve(t, { 'cells/burnin/boot.njk': '' })
  await site.chain({ serial: 'SN1' })
  const complete = async (words) => {
    const script = `zygote() { "$NODE" "$BIN" "$@"; }; source <(zygote completion bash); COMP_POINT=\${#COMP_LINE}; _zygote; echo "\${COMPREPLY[@]}"`
    const env = { NODE: process.execPath, BIN, ZYGOTE_SERVER: site.url, COMP_LINE: `zygote ${words}` }
    return (await start(t, 'bash', ['-c', script], { env, cwd: site.dir }).done).stdout.trim()
  }
  const cases = {
    qu: 'queue',
    'queue re': 'remove retry',
    'serve --int': '--interface',
    'serve --mode ': 'auto full proxy off',
    'queue add ': 'UKN-SN1',
    'queue add --until done UKN-SN1 b': 'burnin',
  }
  for (const [words, expected] of Object.entries(cases)) t.equal(await complete(words), expected, words)
})
