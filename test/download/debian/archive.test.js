import { execFileSync, spawnSync } from 'node:child_process'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { bytesOf, openArchive, sha256 } from '../../../dist/download/debian/archive.js'
import { hostSources } from '../../../dist/download/debian/sources.js'
import { makeSite, serve, writeFiles } from '../../support/site.js'

t.test(
  'a package is verified back to the key',
  { skip: !!spawnSync('gpg', ['--version']).error },
  async (t) => {
    const work = makeSite(t)
    const gpg = (args, input) =>
      execFileSync('gpg', ['--homedir', work, '--batch', '-q', ...args], { input, encoding: 'utf8' })
    gpg(['--passphrase', '', '--quick-generate-key', 'Mirror', 'ed25519', 'sign', 'never'])
    const list = gzipSync(`Package: busybox\nFilename: b.deb\nSHA256: ${sha256('deb')}\n`)
    const release = gpg(
      ['--clearsign'],
      `Codename: bookworm\nSHA256:\n ${sha256(list)} 1 main/binary-amd64/Packages.gz\n`,
    )
    writeFiles(work, { 'key.asc': gpg(['--export', '--armor']) })
    execFileSync('gpgconf', ['--homedir', work, '--kill', 'gpg-agent'])
    const [RELEASE, LIST] = ['InRelease', 'main/binary-amd64/Packages.gz'].map(
      (name) => `assets/dists/bookworm/${name}`,
    )
    const good = { [RELEASE]: release, [LIST]: list, 'assets/b.deb': 'deb' }
    const site = await serve(t, good)
    writeFiles(work, {
      'sources.list': `deb [signed-by=${join(work, 'key.asc')}] ${site.url}/assets/ bookworm main\n`,
    })
    const [source] = hostSources(work)
    const fetch = async (files, own) => {
      writeFiles(site.dir, { ...good, ...files })
      const found = (
        await openArchive(
          { ...source, ...own },
          { suite: 'bookworm', architecture: 'amd64', components: ['main'] },
          work,
        )
      )('busybox')
      return String(await bytesOf(found.url, found.sha256, work))
    }
    t.equal(await fetch(), 'deb')
    await t.rejects(fetch({ 'assets/b.deb': 'bad' }), /b.deb does not match/)
    await t.rejects(fetch({ [LIST]: gzipSync('') }), /Packages.gz does not match/)
    await t.rejects(fetch({ [RELEASE]: release.replace('SHA256:', 'A: b\nSHA256:') }), /no good signature/)
    await t.rejects(fetch({}, { keyrings: [] }), /no good signature from Debian's archive key/)
  },
)
