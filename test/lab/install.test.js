// The ways to get Zygote, each from a copy of this source and outside the checkout. These need the package registries.
import { execFileSync } from 'node:child_process'
import { chmodSync, chownSync, cpSync, existsSync, mkdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { FIRMWARE, needs, Node } from '../support/lab.js'
import { matches, phrase } from '../support/match.js'
import { makeSite, ROOT, start, writeFiles, zygote } from '../support/site.js'

const lab = needs('git', 'npm', 'setpriv', ...FIRMWARE)
const NOBODY = 65534
// What `npm test` exports would steer the npm commands below to this checkout.
for (const name of Object.keys(process.env))
  if (/^npm_(?!config_(registry|userconfig|cafile|.*proxy))/.test(name)) delete process.env[name]
process.env.npm_config_prefer_offline = 'true'

async function succeeds(t, command, args, options) {
  const run = await start(t, command, args, options).done
  if (run.code !== 0) throw new Error(`${command} ${args.join(' ')}:\n${run.output.slice(-3000)}`)
  return run
}

/** A repository of the files as they are now, committed or not. */
function freshClone(t) {
  const dir = makeSite(t)
  const files = execFileSync(
    'git',
    ['-c', 'safe.directory=*', 'ls-files', '-z', '--cached', '--others', '--exclude-standard'],
    { cwd: ROOT, encoding: 'utf8' },
  )
  for (const name of files.split('\0'))
    if (name && existsSync(join(ROOT, name))) cpSync(join(ROOT, name), join(dir, name))
  execFileSync(
    'sh',
    [
      '-ec',
      'git init -q; git add -A; git -c user.name=test -c user.email=test@example.invalid commit -qm source',
    ],
    { cwd: dir },
  )
  return dir
}

const serveArguments = (home) => [
  'serve',
  '--dir',
  join(home, 'site'),
  '--interface',
  'br0',
  '--address',
  '192.0.2.1/24',
  '--mode',
  'full',
]

async function bootsHello(t, node, bin, firmware = 'bios') {
  await node.run(bin, ['queue', 'add', 'DEL-AB12', 'hello'])
  const machine = node.qemu(firmware)
  t.ok(await machine.sees(/You are DEL-AB12/))
  await machine.stop()
}

t.test(
  'npm start in a fresh clone, then its tarball under the capabilities of the systemd unit',
  lab,
  async (t) => {
    const clone = freshClone(t)
    // With no loaders to be found, and outside the namespace, which reaches no registry.
    const env = { ZYGOTE_LOADER_PATH: '' }
    const first = start(t, 'npm', ['start', '--', '--port', '0'], { cwd: clone, env, detached: true })
    const end = ({ child, done, ended }) => (ended || process.kill(-child.pid, 'SIGTERM'), done)
    t.teardown(() => end(first))
    await first.waitFor(/^ {2}Logs /m, 300_000)
    t.match(
      first.output,
      /Installing dependencies[^]*Building[^]*Installed into .*state\/loaders: .*ipxe.efi.*undionly.kpxe/,
    )
    await end(first)

    const node = new Node(t).bridge('br0', '192.0.2.1/24')
    const second = node.start('npm', ['start', '--', '--interface', 'br0', '--mode', 'full'], {
      cwd: clone,
      env,
      detached: true,
    })
    t.teardown(() => end(second))
    await second.waitFor(/^ {2}Logs /m)
    t.notMatch(second.output, /Installing|Building|Downloading/)
    t.match(second.output, phrase(`efi-x86_64: ${clone}/state/loaders/snponly.efi`))
    await bootsHello(t, node, join(clone, 'bin/zygote.js'), 'uefi')
    await end(second)

    const [{ filename, files }] = JSON.parse(
      (await succeeds(t, 'npm', ['pack', '--json'], { cwd: clone })).stdout,
    )
    t.same(
      files.filter(({ path }) => /^(state|assets|test|src)\/|\.(efi|k?pxe)$/.test(path)),
      [],
      'no loader and no state is packed',
    )
    const home = makeSite(t, { 'package.json': '{ "type": "module" }' })
    chmodSync(home, 0o755)
    await succeeds(t, 'npm', ['install', join(clone, filename)], { cwd: home })
    const bin = join(home, 'node_modules/.bin/zygote')
    await succeeds(t, bin, ['init', 'site'], { cwd: home })

    writeFiles(home, {
      'use.ts':
        "import { Identifier, Server } from 'zygote-netboot'\nclass Own extends Identifier {}\nconst server: Server = new Server({ cells: './site/cells', port: 0, log: false, identifier: Own })\nconsole.log((await fetch(`${(await server.start()).url}/ui`)).status)\nawait server.stop()\n",
    })
    const compiler = [
      '--strict',
      '--module',
      'nodenext',
      '--target',
      'es2022',
      '--typeRoots',
      join(ROOT, 'node_modules/@types'),
      '--types',
      'node',
      'use.ts',
    ]
    await succeeds(t, process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc'), ...compiler], {
      cwd: home,
    })
    t.equal(
      (await succeeds(t, process.execPath, ['use.js'], { cwd: home })).stdout,
      '200\n',
      'the library works, with its types and its dashboard',
    )

    const unit = readFileSync(join(home, 'node_modules/zygote-netboot/deploy/zygote.service'), 'utf8')
    const capabilities = /^AmbientCapabilities=(.*)/m
      .exec(unit)[1]
      .toLowerCase()
      .replaceAll('cap_', '+')
      .replaceAll(' ', ',')
    const powers = [
      `--reuid=${NOBODY}`,
      `--regid=${NOBODY}`,
      '--clear-groups',
      '--no-new-privs',
      ...['inh-caps', 'ambient-caps', 'bounding-set'].map((set) => `--${set}=-all,${capabilities}`),
    ]
    mkdirSync(join(home, 'state'))
    chownSync(join(home, 'state'), NOBODY, NOBODY)
    const bare = new Node(t).bridge()
    const server = bare.start('setpriv', [...powers, process.execPath, bin, ...serveArguments(home)], {
      env: { ZYGOTE_STATE: join(home, 'state') },
    })
    await server.waitFor(/^ {2}Logs /m)
    t.match(readFileSync(`/proc/${server.child.pid}/status`, 'utf8'), phrase(`Uid:\t${NOBODY}`))
    await bootsHello(t, bare, bin)
  },
)

t.test('from a git URL, without the optional package', lab, async (t) => {
  const home = makeSite(t, { 'package.json': '{}' })
  await succeeds(t, 'npm', ['install', '--omit=optional', `git+file://${freshClone(t)}`], { cwd: home })
  t.notOk(existsSync(join(home, 'node_modules/koffi')))
  const bin = join(home, 'node_modules/.bin/zygote')
  await succeeds(t, bin, ['init', 'site'], { cwd: home })
  const node = new Node(t).bridge()
  await node.start(bin, serveArguments(home)).waitFor(/^ {2}Logs /m)
  await bootsHello(t, node, bin)
})

t.test('systemd accepts the unit', needs('systemd-analyze'), async (t) => {
  const unit = join(ROOT, 'deploy/zygote.service')
  matches(t, await start(t, 'systemd-analyze', ['verify', unit]).done, {
    code: 0,
    output: /^(?![^]*zygote.service)/,
  })
  const { code, output } = await start(t, 'systemd-analyze', [
    'security',
    '--offline=true',
    '--threshold=35',
    unit,
  ]).done
  t.equal(code, 0, /Overall.*/.exec(output)?.[0])
})

t.test('loaders install says what to do when the package cannot be had', needs('apt-get'), async (t) => {
  const dir = makeSite(t, {
    'apt.conf':
      'Dir::Etc::SourceList "/dev/null"; Dir::Etc::SourceParts "/nonexistent"; Dir::Cache::pkgcache ""; Dir::Cache::srcpkgcache "";',
  })
  const run = await zygote(t, ['loaders', 'install', '--dir', dir], {
    env: { APT_CONFIG: join(dir, 'apt.conf') },
  })
  matches(t, run, { code: 1, stderr: /apt-get could not download iPXE.*--from ipxeboot.tar.gz/ })
})
