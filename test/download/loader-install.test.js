import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import t from 'tap'
import { findPackaged } from '../../dist/boot/loaders.js'
import { readLoaderArchive } from '../../dist/download/loader-archive.js'
import { efiProgram } from '../support/decisions.js'
import { matches, phrase } from '../support/match.js'
import { origin } from '../support/origin.js'
import { makeSite, serve, writeFiles, zygote } from '../support/site.js'

t.setTimeout(180_000)
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex')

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
    matches(t, await loaders('install', '--from', from, '--sha256', 'f'.repeat(64)), {
      code: 1,
      stderr: /does not match its checksum/,
    })
  matches(t, await loaders('install', '--from', join(site.dir, 'config/zygote.yml')), {
    code: 1,
    stderr: /cannot be read as a tar archive/,
  })
  t.notOk(existsSync(join(site.dir, 'state/loaders')))

  matches(t, await loaders('install', '--from', archive), {
    code: 0,
    stderr: phrase(`not verified. Its SHA-256 is ${sha256(bytes)}`),
  })
  matches(t, await loaders('install', '--from', url, '--sha256', sha256(bytes)), {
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
  matches(t, listed, { bios: 'undionly.kpxe', 'efi-x86_64': 'x86_64-sb/ipxe-shim.efi', 'efi-riscv64': null })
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
