import fc from 'fast-check'
import t from 'tap'
import { ZygoteError } from '../../dist/base/errors.js'
import { NeedsIpxe } from '../../dist/secure-boot/ipxe-settings.js'
import { translate } from '../../dist/secure-boot/translate.js'

const KERNEL = Buffer.alloc(1024)
KERNEL.write('HdrS', 0x202)
const FILES = {
  '/k': KERNEL,
  '/i': 'one',
  '/j': 'two',
  '/shell.efi': 'MZ',
  '/sub': '#!ipxe\nset x sub\nexit\nshell\n',
}

function run(script, answers = []) {
  const files = { ...FILES, '/cell': `#!ipxe\n${script}` }
  return translate({
    url: 'http://z/cell',
    settings: { mac: '52:54:00:12:34:56', platform: 'efi', serial: 'a b' },
    answers,
    async open({ pathname: path }) {
      if (path === '/done') return { kind: 'report', report: { outcome: 'done' } }
      if (!Object.hasOwn(files, path)) throw new ZygoteError(`No ${path}.`)
      return { kind: 'file', path, start: Buffer.from(files[path]) }
    },
    lines: { localDisk: 'DISK\n', notStarted: 'NOT STARTED\n', answered: (all) => `ANSWER ${all}\n` },
  })
}

/** The line that starts something, with its quoting taken off. */
const outcome = async (script, answers) =>
  (await run(script, answers)).script.replace(/^echo .*\n|NOT STARTED\n|"\$zygote"|'/gm, '').trim()

t.test('the usual ways to write a kernel and an initrd', async (t) => {
  for (const [script, args] of [
    ['kernel /k a=1 initrd=i\ninitrd /i\nboot', 'a=1'],
    ['initrd --name initrd http://z/i\nchain --autofree k a=1', 'a=1'],
    [
      'dhcp\r\nimgfetch -n x /i\r\nkernel -n linux /k no\r\nimgargs linux a=1 \\\r\n b\r\nboot linux\r\n',
      'a=1 b',
    ],
    [
      'set base http://z\nkernel ${base}/k ${netX/mac:hexhyp} ${serial:uristring}${nope} # c\ninitrd ${base}/i\nboot',
      '52-54-00-12-34-56 a%20b',
    ],
    [
      'iseq ${platform} pcbios && set a bios || set a efi\nchain /sub\ninitrd /i\nkernel /k ${a} ${x}\nboot',
      'efi sub',
    ],
    ['initrd /j\nimgfree\nkernel /gone || goto other\nexit 1\n:other\nkernel /k && initrd /i && boot', ''],
    ['console --picture /p ||\nkernel /k a\ninitrd /i\nboot', 'a'],
  ])
    t.equal(
      await outcome(script),
      `if linux /k${args && ` ${args}`}; then if initrd /i; then boot; fi; fi`,
      script,
    )
  t.match(await outcome('kernel /k\ninitrd /i\ninitrd /j\nboot'), /if initrd \/i \/j;/)
  t.match((await run('chain /k say="a b" c')).script, /'\/k' 'say=a b' 'c';/, 'GRUB adds the quotes again')
  t.equal(await outcome('chain /shell.efi'), 'if chainloader /shell.efi; then boot; fi')
  for (const script of ['echo hi', 'exit 0\nshell', 'sanboot --no-describe --drive 0x80'])
    t.equal(await outcome(script), 'DISK', script)
})

t.test('a menu is shown, and its answer takes the same branch as in iPXE', async (t) => {
  const script = `menu Sure?
item --gap -- It erases.
item keep No
item --key y erase Yes
choose --default keep --timeout 60000 answer || set answer keep
iseq \${answer} erase && goto go ||
exit 0
:go
chain /k`
  t.equal(
    await outcome(script),
    `set default=2\nset timeout=60
menuentry -- Sure? {\ntrue\n}\nmenuentry -- It erases. {\ntrue\n}
menuentry -- No {\nANSWER 2\n}\nmenuentry --hotkey=y -- Yes {\nANSWER 3\n}`,
  )
  t.equal(await outcome(script, [2]), 'DISK')
  t.equal(await outcome(script, [3]), 'if linux /k; then boot; fi')
  for (const answer of [0, 9, NaN]) t.equal(await outcome(script, [answer]), 'DISK', 'no item is as Esc')
})

t.test('a script that fails keeps its own reports and its reason', async (t) => {
  t.strictSame(await run('imgfetch /done ||\nkernel /gone\nboot'), {
    script: '',
    reports: [{ outcome: 'done' }],
    failure: 'No /gone.',
  })
})

t.test('what only iPXE can do is refused with the reason, and reports nothing', async (t) => {
  for (const [script, reason] of [
    ['imgfetch /done\nsanboot iscsi:x', /^runs "sanboot"/],
    ['sanboot http://z/x.iso || reboot', /^runs "sanboot"/],
    ['shell ||\nexit 0', /^runs "shell"/],
    ['kernel /k\ninitrd /i /etc/x\nboot', /^adds i to the initrd/],
    ['kernel /k gw=${gateway}\nboot', /^reads \$\{gateway\}/],
    ['isset ${net1/mac} || chain /k', /^reads \$\{net1\/mac\}/],
    ["chain /k a='b'", /^has a quote or backslash in the kernel's "a"/],
    ['chain /i', /^starts i, which is not a Linux kernel/],
    [':again\ngoto again', /^loops/],
    ['chain /cell', /^chains more than/],
  ]) {
    const error = await run(script).catch((thrown) => thrown)
    t.ok(error instanceof NeedsIpxe && reason.test(error.message), `${script}: ${error.message}`)
  }
})

t.test('any script ends, in a translation or a reason', async (t) => {
  const words =
    `\n \n \n || && ; : :a goto a set x \${x} \${ } $ { kernel initrd boot chain /k /i /cell /sub imgfree imgargs
    menu item choose --name -n -- - exit 1 prompt --timeout sleep echo ' " \\ # iseq isset http://[ constructor`.split(
      / +/,
    )
  const scripts = fc.array(fc.constantFrom(...words), { maxLength: 40, size: 'max' })
  const ends = (parts) =>
    run(parts.join(' '), [1]).then(
      ({ script }) => typeof script === 'string',
      (error) => error instanceof NeedsIpxe,
    )
  await t.resolves(fc.assert(fc.asyncProperty(scripts, ends), { seed: 17, numRuns: 1000 }))
})
