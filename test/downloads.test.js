import { execFileSync } from 'node:child_process'
import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { existsSync, readdirSync, readFileSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import fc from 'fast-check'
import t from 'tap'
import { findPackaged } from '../dist/boot/loaders.js'
import { readLoaderArchive } from '../dist/download/loader-archive.js'
import { efiProgram } from './support/decisions.js'
import { origin } from './support/origin.js'
import { makeSite, serve, until, writeFiles, zygote } from './support/site.js'

t.setTimeout(180_000)
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex')
const KERNEL = randomBytes(200_000)

t.test('assets are served with HEAD, Range and validators', async (t) => {
  const big = randomBytes(3_000_001)
  const site = await serve(t, { 'assets/a b/big': big, 'assets/boot.efi': 'efi', 'assets/empty': '' })
  const get = (headers, method) => site.get('/assets/a%20b/big', { headers, method })
  const whole = await get()
  t.ok(whole.bytes.equals(big))
  t.match(await get({}, 'HEAD'), {
    status: 200,
    text: /^$/,
    headers: { 'content-length': '3000001', 'accept-ranges': 'bytes' },
  })
  for (const [range, start, end] of [
    ['5-9', 5, 10],
    ['1000000-', 1_000_000, big.length],
    ['-3', big.length - 3, big.length],
  ]) {
    const part = await get({ range: `bytes=${range}` })
    t.same(
      [part.status, part.headers['content-range'], part.bytes.equals(big.subarray(start, end))],
      [206, `bytes ${start}-${end - 1}/3000001`, true],
    )
  }
  t.equal((await get({ range: 'bytes=4000000-' })).status, 416)
  t.equal((await get({ range: 'bytes=0-1', 'if-range': '"other"' })).status, 200)
  t.equal((await get({ 'if-none-match': whole.headers.etag })).status, 304)
  t.match(await site.get('/assets/empty'), { status: 200, headers: { 'content-length': '0' } })
  for (const path of ['/assets/boot.efi', '/loaders/boot.efi'])
    t.equal((await site.get(path)).headers['content-type'], 'application/efi')
  for (const path of ['/', '/chain', '/assets/boot.efi', '/assets/absent', '/loaders/autoexec.ipxe']) {
    const { headers } = await site.get(path, { method: 'HEAD', headers: { connection: 'keep-alive' } })
    t.same(
      [headers.connection, Number(headers['content-length']) > 0, Object.values(headers).includes('')],
      ['keep-alive', true, false],
      `${path} suits firmware`,
    )
  }
})

t.test(
  'a connection is reusable after a large file, and one that shrinks does not pass for whole',
  async (t) => {
    const big = randomBytes(20_000_000)
    const site = await serve(t, { 'assets/big': big, 'assets/small': 'end' })
    const open = (...names) => {
      const socket = connect(site.server.port, '127.0.0.1')
      socket.write(
        names
          .map(
            (name, index) =>
              `GET /assets/${name} HTTP/1.1\r\nHost: x\r\n${index === names.length - 1 ? 'Connection: close\r\n' : ''}\r\n`,
          )
          .join(''),
      )
      return socket
    }
    let rest = await buffer(open('big', 'big', 'small'))
    for (const body of [big, big, Buffer.from('end')]) {
      rest = rest.subarray(rest.indexOf('\r\n\r\n') + 4)
      t.ok(body.equals(rest.subarray(0, body.length)))
      rest = rest.subarray(body.length)
    }
    const slow = open('big')
    await once(slow, 'readable')
    truncateSync(join(site.dir, 'assets/big'), 15_000_000)
    t.ok((await buffer(slow)).length < big.length)
    await until('the history', () => site.log.has(/download of big by HTTP broke off/))
  },
)

t.test('assets fetch downloads, resumes and verifies', async (t) => {
  let cuts = 1
  const mirror = await origin(t, ({ url, headers }, response) => {
    if (url === '/SUMS')
      return response.end(`${'0'.repeat(64)}  ./linux\n${sha256(KERNEL)}  ./netboot/linux\n`)
    if (url === '/absent') return response.writeHead(404).end()
    const start = Number(/\d+/.exec(headers.range ?? '') ?? 0)
    response.writeHead(start ? 206 : 200, { 'content-length': KERNEL.length - start })
    if (url === '/flaky' && cuts-- > 0)
      response.write(KERNEL.subarray(0, 50_000), () =>
        until('the part', () => existsSync(part) && readFileSync(part).length === 50_000).then(() =>
          response.destroy(),
        ),
      )
    else response.end(KERNEL.subarray(start))
  })
  const cells = `index:
  cells:
    good:
      menu: { label: Good }
      files:
        k/flaky: { url: "${mirror.url}/flaky", sha256: ${sha256(KERNEL)} }
        k/listed: { url: "${mirror.url}/netboot/linux", checksums: "${mirror.url}/SUMS" }
        k/local: { path: [/absent, own/file] }
    bad:
      menu: { label: Bad }
      files:
        wrong: { url: "${mirror.url}/x", sha256: ${'a'.repeat(64)} }
        gone: { url: "${mirror.url}/absent", sha256: ${'a'.repeat(64)} }
        nowhere: { path: /absent, hint: Install it. }`
  const site = await serve(t, {
    'config/cells.yml': cells,
    'own/file': 'local',
    'assets/k/.listed.part': 'half of an older file',
  })
  const part = join(site.dir, 'assets/k/.flaky.part')
  const assets = (...args) => zygote(t, ['assets', ...args, '--dir', site.dir])
  t.match(
    (await site.chain({})).text,
    /good Good \(files missing\)\n[^]*:good\necho good cannot boot while .*zygote assets fetch good/,
  )

  t.match(await assets('fetch', 'good'), { code: 0, stderr: /k\/flaky \[.*\] \d+%/ })
  t.same(
    ['flaky', 'listed'].map((name) => KERNEL.equals(readFileSync(join(site.dir, 'assets/k', name)))),
    [true, true],
  )
  t.equal(mirror.requests[1].headers.range, 'bytes=50000-')
  await until('the menu', async () => /good Good\n/.test((await site.chain({})).text))
  const requests = mirror.requests.length
  t.equal((await assets('fetch', 'good')).stdout, 'k/flaky: present\nk/listed: present\nk/local: present\n')
  t.equal(mirror.requests.length, requests)

  t.match(await assets('fetch', 'bad'), {
    code: 1,
    stderr: /wrong: .*does not match its checksum[^]*gone: .*404[^]*nowhere: .*Install it/,
  })
  t.same(readdirSync(join(site.dir, 'assets')), ['k'], 'nothing unverified is left')
  t.same(
    JSON.parse((await assets('list', '--json')).stdout).map(({ present }) => present),
    [true, true, true, false, false, false],
  )
})

/** An archive laid out as iPXE's release is, with made-up contents. */
function releaseArchive(t) {
  const dir = makeSite(t, {
    'ipxeboot/i386/undionly.kpxe': '32',
    'ipxeboot/x86_64/undionly.kpxe': '64',
    'ipxeboot/x86_64/ipxe.efi': efiProgram(0x8664),
    'ipxeboot/arm64/ipxe.efi': efiProgram(0xaa64),
    'ipxeboot/x86_64-sb/ipxe.efi': 'signed',
    'ipxeboot/x86_64-sb/shimx64.efi': 'shim',
    'outside.efi': 'outside',
  })
  const links = {
    'x86_64-sb/ipxe-shim.efi': 'shimx64.efi',
    'ipxe.efi': 'x86_64/ipxe.efi',
    sb: 'x86_64-sb',
    'arm64/out.efi': join(dir, 'outside.efi'),
    'arm64/loop.efi': 'loop.efi',
  }
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(dir, 'ipxeboot', name))
  execFileSync('tar', ['-czf', 'ipxeboot.tar.gz', 'ipxeboot'], { cwd: dir })
  execFileSync('tar', ['-cf', 'ipxeboot.tar', 'ipxeboot'], { cwd: dir })
  return join(dir, 'ipxeboot.tar.gz')
}

t.test("loaders install takes iPXE's release archive, from a file or a URL", async (t) => {
  const archive = releaseArchive(t)
  const bytes = readFileSync(archive)
  const { url } = await origin(t, (_, response) => response.end(bytes))
  const site = await serve(t, { 'config/zygote.yml': 'boot: { secure_boot: true }' })
  const loaders = (...args) => zygote(t, ['loaders', ...args, '--dir', site.dir])
  for (const from of [archive, url])
    t.match(await loaders('install', '--from', from, '--sha256', 'f'.repeat(64)), {
      code: 1,
      stderr: /does not match its checksum/,
    })
  t.match(await loaders('install', '--from', join(site.dir, 'config/zygote.yml')), {
    code: 1,
    stderr: /cannot be read as a tar archive/,
  })
  t.notOk(existsSync(join(site.dir, 'state/loaders')))

  t.match(await loaders('install', '--from', archive), {
    code: 0,
    stderr: `not verified. Its SHA-256 is ${sha256(bytes)}`,
  })
  t.match(await loaders('install', '--from', url, '--sha256', sha256(bytes)), {
    code: 0,
    stderr: /^(?![^]*not verified)/,
  })
  const served = async (name) => (await site.get(`/loaders/${name}`)).text
  t.same(await Promise.all(['undionly.kpxe', 'x86_64-sb/ipxe-shim.efi', 'x86_64-sb/ipxe.efi'].map(served)), [
    '32',
    'shim',
    'signed',
  ])
  t.equal((await site.get('/loaders/arm64/out.efi')).status, 404, 'a link out of the archive leads nowhere')
  const listed = Object.fromEntries(
    JSON.parse((await loaders('list', '--json')).stdout).map(({ firmware, name, path }) => [
      firmware,
      path && name,
    ]),
  )
  t.match(listed, { bios: 'undionly.kpxe', 'efi-x86_64': 'x86_64-sb/ipxe-shim.efi', 'efi-riscv64': null })
})

t.test('a damaged archive is read or refused, and nothing else', async (t) => {
  const archive = releaseArchive(t)
  const outcomes = new Set()
  for (const path of [archive, archive.replace('.gz', '')]) {
    const bytes = readFileSync(path)
    const property = fc.asyncProperty(
      fc.array(fc.tuple(fc.nat(bytes.length - 1), fc.nat(255))),
      fc.nat(bytes.length * 2),
      async (edits, length) => {
        const damaged = Buffer.from(bytes)
        for (const [at, value] of edits) damaged[at] = value
        writeFileSync(`${path}.damaged`, damaged.subarray(0, length))
        outcomes.add(
          await readLoaderArchive(`${path}.damaged`, 'it').then(
            () => 'read',
            (error) => error.name,
          ),
        )
      },
    )
    await fc.assert(property, { seed: 1, numRuns: 200 })
  }
  t.same([...outcomes].sort(), ['ZygoteError', 'read'])
})

t.test("distributions' loaders are found under their own names, by what they are built for", async (t) => {
  const [x64, arm64] = [efiProgram(0x8664), efiProgram(0xaa64)]
  const layouts = {
    'Debian 12': { 'ipxe.efi': 'ipxe.efi', 'snponly.efi': 'snponly.efi' },
    'Debian 13': { 'ipxe.efi': 'ipxe-amd64.efi', 'arm64/ipxe.efi': 'ipxe-arm64.efi' },
    Fedora: {
      'ipxe.efi': 'ipxe-x86_64.efi',
      'snponly.efi': 'ipxe-snponly-x86_64.efi',
      'arm64/snponly.efi': 'arm64-efi/snponly.efi',
    },
    Arch: { 'ipxe.efi': 'x86_64/ipxe.efi' },
    'an arm64 host': { 'arm64/ipxe.efi': 'ipxe.efi' },
  }
  for (const [system, layout] of Object.entries(layouts)) {
    const dir = makeSite(t)
    for (const [name, file] of Object.entries(layout))
      writeFiles(dir, { [file]: name.startsWith('arm64') ? arm64 : x64 })
    const names = ['ipxe.efi', 'snponly.efi', 'arm64/ipxe.efi', 'arm64/snponly.efi']
    t.same(
      names.map((name) => findPackaged(name, [dir])?.path),
      names.map((name) => layout[name] && join(dir, layout[name])),
      system,
    )
  }
})
