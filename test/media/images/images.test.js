import { execFileSync, execSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { appendFileSync, copyFileSync, readdirSync, readFileSync, truncateSync, utimesSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import { MIB, smallImage, withTools, writeAt } from '../../support/images.js'
import { serve, until, writeFiles } from '../../support/site.js'

const tools = withTools('sfdisk', 'mformat', 'qemu-img', 'zstd', 'xz')
const sha = (bytes) => createHash('sha256').update(bytes).digest('hex')

/** Puts a file in media/, as if that had been done long ago. */
function put(site, file, bytes) {
  writeFiles(site.dir, { [`media/${file}`]: bytes })
  utimesSync(join(site.dir, 'media', file), 1e9, 1e9)
}

const settled = (site, name) =>
  until('the conversion', async () => {
    const answer = await site.get(`/images/${name}`)
    return answer.status !== 202 && answer
  })

const field = ({ text }, name) => new RegExp(`^${name} (.*)$`, 'm').exec(text)[1]

/** The disk that a machine would end up with. */
async function diskOf(site, name) {
  const manifest = await settled(site, name)
  const { bytes } = await site.get(`/images/${name}/${field(manifest, 'id')}`)
  const data = execFileSync('zstd', ['-d'], { input: bytes, maxBuffer: 64 * MIB })
  const disk = Buffer.alloc(Number(field(manifest, 'size')))
  let at = 0
  for (const [, start, length] of manifest.text.matchAll(/^extent (\d+) (\d+)$/gm))
    data.copy(disk, Number(start), at, (at += Number(length)))
  return { disk, data, manifest }
}

/** Runs a command beside small.raw, and returns the file `out` that it made. */
function made(raw, command) {
  execSync(`rm -f out && ${command}`, { cwd: dirname(raw), stdio: 'pipe' })
  return readFileSync(join(dirname(raw), 'out'))
}

const qcow2 = (options = '') => `qemu-img convert -O qcow2 ${options} small.raw out`

t.test('every form of an image gives the disk that qemu-img was given', tools, async (t) => {
  const [site, raw] = [await serve(t), smallImage(t)]
  const forms = {
    'a.raw': 'cp small.raw out',
    'b.img': qcow2(),
    'c.qcow2': qcow2('-c'),
    'd.qcow2': qcow2('-c -o compression_type=zstd'),
    'e.qcow2': qcow2('-c -o compat=0.10,cluster_size=512'),
    'f.qcow2': qcow2('-c -o compression_type=zstd,cluster_size=2M'),
    'g.qcow2': `${qcow2('-o preallocation=metadata')} && qemu-io -c 'write 17M 1M' -c 'write -z 17M 1M' out`,
    'h.raw.gz': 'gzip -1 <small.raw >out',
    'i.img.xz': 'xz -0 <small.raw >out',
    'j.qcow2.zst': `${qcow2()} && zstd -q --rm out && mv out.zst out`,
  }
  for (const [file, command] of Object.entries(forms)) {
    put(site, file, made(raw, command))
    const { disk, data, manifest } = await diskOf(site, file[0])
    t.equal(sha(disk), sha(readFileSync(raw)), command)
    t.equal(data.length, 8 * MIB, 'only the mebibytes with data are sent')
    t.equal(field(manifest, 'md5'), createHash('md5').update(data).digest('hex'))
  }
})

t.test('the manifest says which firmware the image can boot', tools, async (t) => {
  const site = await serve(t)
  for (const [options, firmware] of [
    [{}, 'bios uefi'],
    [{ table: 'dos' }, 'bios uefi'],
    [{ bios: false }, 'uefi'],
    [{ loader: 'BOOTAA64.EFI' }, 'bios'],
  ]) {
    put(site, 'a.raw', readFileSync(smallImage(t, options)))
    t.equal(field(await settled(site, 'a'), 'firmware'), firmware, JSON.stringify(options))
  }
})

t.test('an image that cannot be used is refused with the reason', tools, async (t) => {
  const [site, raw] = [await serve(t), smallImage(t)]
  const secret = '--object secret,id=s,data=x -o encrypt.format=aes,encrypt.key-secret=s'
  const cut = 'is cut short: it is damaged, or still being copied'
  for (const [command, reason] of [
    ['qemu-img create -f qcow2 -b small.raw -F raw out', 'needs a backing file'],
    [qcow2(secret), 'is encrypted'],
    [qcow2('-o data_file=data'), 'keeps its data in another file'],
    [qcow2('-o extended_l2=on'), 'uses a feature of qcow2 that Zygote lacks'],
    [`${qcow2()} && truncate -s -100000 out`, cut],
    [`${qcow2('-c')} && truncate -s 1M out`, cut],
    [`${qcow2()} && truncate -s 50 out`, cut],
    ['head -c 23M small.raw >out', cut],
    ['head -c 5M small.raw >out && truncate -s 24M out', cut],
    ['gzip -1 <small.raw | head -c 1M >out', 'does not unpack'],
    ['xz -0 <small.raw | head -c -9 >out', 'does not unpack'],
    ['zstd <small.raw | head -c 1M >out', 'does not unpack'],
    ['cp small.raw out && printf x | dd of=out seek=1100 bs=1 conv=notrunc', 'is damaged: its partition'],
    ['echo "<html>Not found</html>" >out', 'has no partition table'],
    ['tail -c +1048577 small.raw >out', 'has no partition table'],
    [': >out', 'has no partition table'],
  ]) {
    put(site, 'a.img', made(raw, command))
    const { status, text } = await settled(site, 'a')
    t.same([status, text.slice(0, 12 + reason.length)], [409, `media/a.img ${reason}`], command)
  }
  t.same(readdirSync(join(site.dir, 'state/images')), [], 'nothing is left behind')
  put(site, 'a.raw', 'another')
  t.match((await site.get('/images/a')).text, /could be media\/a.img and media\/a.raw/)
  t.equal((await site.get('/images/..%2Fstate')).status, 404)
})

t.test('a replaced image is never sent under the manifest of the old one', tools, async (t) => {
  const site = await serve(t)
  put(site, 'a.raw', readFileSync(smallImage(t)))
  const old = field(await settled(site, 'a'), 'id')
  const next = smallImage(t, { seed: 2 })
  put(site, 'a.raw', readFileSync(next))
  const { status, text } = await site.get(`/images/a/${old}`)
  t.same([status, text], [409, 'media/a.raw was replaced during the job. Queue the job again.\n'])
  const { disk, manifest } = await diskOf(site, 'a')
  t.equal(sha(disk), sha(readFileSync(next)))
  const id = field(manifest, 'id')
  const cache = join(site.dir, 'state/images')
  await until('the old version to go', () => readdirSync(cache).join() === `${id}.json,${id}.zst`)
  truncateSync(join(cache, `${id}.zst`), 1000)
  t.equal(sha((await diskOf(site, 'a')).disk), sha(disk), 'a cut cache is made again')
  t.equal(site.log.lines.filter(({ msg }) => msg.startsWith('Converted')).length, 3, 'and only then')
})

t.test('an image that is being copied is waited for', tools, async (t) => {
  const [site, raw] = [await serve(t, { 'media/a.raw': '' }), smallImage(t)]
  const path = join(site.dir, 'media/a.raw')
  const copying = setInterval(() => appendFileSync(path, 'x'), 20)
  const { status, text } = await site.get('/images/a').finally(() => clearInterval(copying))
  t.same([status, text], [202, 'media/a.raw is still being copied.\n'])
  writeAt(raw, 16 * MIB, Buffer.from('last'))
  copyFileSync(raw, path)
  t.equal(sha((await diskOf(site, 'a')).disk), sha(readFileSync(raw)))
})
