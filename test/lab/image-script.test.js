// The image cell's script, run by BusyBox against loop devices. Every job here names its disk.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { chmodSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { createServer, request } from 'node:http'
import { join } from 'node:path'
import { load } from 'js-yaml'
import t from 'tap'
import { MIB, smallImage, writeAt } from '../support/images.js'
import { needs } from '../support/lab.js'
import { matches } from '../support/match.js'
import { http, makeSite, serve, start, writeFiles, zygote } from '../support/site.js'

const lab = needs('busybox', 'losetup', 'sfdisk', 'mformat', 'zstd', 'curl', '/dev/loop-control')
const KEY =
  "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIOMqAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA o'brien@$(bench)"
const KEXEC = '#!/bin/sh\n{ [ $# = 1 ] && echo $1 || { cat "$3" "${4#*=}"; echo "${5#*=}"; }; } >>"$0.log"\n'
// Some hosts' kernels read no partition tables.
const BLOCKDEV = '#!/bin/sh\n[ $1 != --rereadpt ] || exec partx --update $2\nexec busybox blockdev "$@"\n'
const OLD = 0xa5
const run = (command, ...args) => execFileSync(command, args, { encoding: 'utf8', stdio: 'pipe' })

async function siteWith(t, images) {
  const dir = makeSite(t, { 'assets/worker/linux': '', 'assets/worker/initrd': '' })
  await zygote(t, ['init', dir])
  const site = await serve(t, dir)
  for (const [name, path] of Object.entries(images))
    await zygote(t, ['media', 'add', path, '--name', name, '--dir', dir])
  return site
}

/** A loop device that is full of old data. */
function oldDisk(t, { mib = 64, sector = 512 } = {}) {
  const file = join(makeSite(t), 'disk')
  writeFileSync(file, Buffer.alloc(mib * MIB, OLD))
  const device = run(
    'losetup',
    '--find',
    '--show',
    '--partscan',
    '--sector-size',
    String(sector),
    file,
  ).trim()
  t.teardown(() => run('losetup', '--detach', device))
  return { file, device, untouched: () => readFileSync(file).equals(Buffer.alloc(mib * MIB, OLD)) }
}

let machines = 0

/** Queues the job for a new machine, runs its script as fetched from `via`, and returns the job. */
async function runJob(t, site, disk, args, { via = site.url } = {}) {
  const mac = `52:54:00:00:00:${String(++machines).padStart(2, '0')}`
  const given = Object.entries({ disk: disk.device, ssh_key: KEY, ...args }).map((pair) => pair.join('='))
  const queued = await site.cli('queue', 'add', mac, 'image', ...given)
  const { cellUrl } = await site.boot({ mac })
  const script = await http(via, `/cell/image/worker${new URL(cellUrl).search}`)
  if (!script.text.includes(`wanted=${disk.device}\n`) && !script.text.includes(`wanted='${disk.device}'\n`))
    throw new Error(`This script is not for the test's disk:\n${script.text}`)
  // The worker's small tools are BusyBox's. kexec is a stand-in, which must never be the real one.
  const folder = makeSite(t, {
    script: script.text,
    blockdev: BLOCKDEV,
    kexec: KEXEC,
    progress: '#!/bin/sh\n',
    after: '',
    'kexec.log': '',
  })
  for (const tool of ['blockdev', 'kexec', 'progress']) chmodSync(join(folder, tool), 0o755)
  for (const tool of 'awk find head sed sort tail tee tr truncate'.split(' '))
    symlinkSync(run('sh', '-c', 'command -v busybox').trim(), join(folder, tool))
  const env = { TMPDIR: folder, AFTER: join(folder, 'after'), PATH: `${folder}:${process.env.PATH}` }
  const shell = (file) => start(t, 'unshare', ['--mount', 'busybox', 'sh', join(folder, file)], { env }).done
  const { code, output } = await shell('script')
  if (code === 0) {
    await site.post(`/job/${new URL(cellUrl).searchParams.get('boot')}/done`, { body: output })
    await shell('after')
  }
  const [job] = JSON.parse((await site.cli('queue', 'list', mac, '--all', '--json')).stdout)
  return { ...job, warnings: queued.stderr, kexec: readFileSync(join(folder, 'kexec.log'), 'utf8') }
}

for (const table of ['gpt', 'dos'])
  t.test(`a ${table} image replaces old data, and cloud-init's settings go at the end`, lab, async (t) => {
    const [raw, disk] = [smallImage(t, { table }), oldDisk(t)]
    const site = await siteWith(t, { small: raw })
    const userData = "#!/bin/sh\necho 'it'\"'\"s $HOME `é`"
    const job = await runJob(t, site, disk, { image: 'small', hostname: 'db1', user_data: userData })
    matches(t, job, {
      state: 'done',
      message: `Writing small to ${disk.device}.\nWrote and verified small on ${disk.device}.`,
    })
    t.notMatch(job.warnings, /will fail/)

    const [image, written] = [readFileSync(raw), readFileSync(disk.file)]
    t.ok(written.subarray(MIB, 23 * MIB).equals(image.subarray(MIB, 23 * MIB)), 'zeros too')
    t.ok(written.subarray(0, 440).equals(image.subarray(0, 440)), 'the boot code stays')
    t.notOk(written.subarray(63 * MIB).includes(Buffer.alloc(8, OLD)), 'old marks at the end are gone')
    const { partitions } = JSON.parse(run('sfdisk', '--json', disk.file)).partitiontable
    t.same(
      partitions.map(({ start, size }) => `${start / 2048}+${size / 2048}`),
      ['1+3', '4+18', '55+8'],
    )
    if (table === 'gpt') t.equal(written.toString('latin1', 64 * MIB - 512, 64 * MIB - 504), 'EFI PART')
    t.equal(run('blkid', '-p', '-O', String(55 * MIB), '-s', 'LABEL', '-o', 'value', disk.file), 'CIDATA\n')
    const seed = (name) => run('mtype', '-i', `${disk.file}@@55M`, `::${name}`)
    t.equal(load(seed('meta-data'))['local-hostname'], 'db1')
    matches(t, load(seed('vendor-data')), { users: [{ name: 'sysadmin', ssh_authorized_keys: [KEY] }] })
    t.equal(seed('user-data'), `${userData}\n`)
  })

t.test('what can be known beforehand fails before the disk is touched', lab, async (t) => {
  const site = await siteWith(t, {
    small: smallImage(t),
    arm: smallImage(t, { bios: false, loader: 'BOOTAA64.EFI' }),
  })
  writeFiles(site.dir, { 'media/page.img': '<html>' })
  for (const [options, args, reason, warned] of [
    [{}, { image: 'smal' }, /There is no image "smal" in media\/. Did you mean "small"/, true],
    [{}, { image: 'page' }, /media\/page.img has no partition table/, true],
    [{}, { image: '' }, /Set image to/, true],
    [{}, { ssh_key: '' }, /Nobody could log in/, true],
    [{}, { after: 'kexex' }, /after must be reboot, kexec/, true],
    [{}, { user_data: './user-data' }, /user_data must be text that begins/, true],
    [{}, { image: 'arm' }, /arm has a boot loader for neither/],
    [{ mib: 32 }, {}, /too small: it has 32 MiB, and small needs 33 MiB/],
    [{ sector: 4096 }, {}, /has sectors of 4096 bytes, and small is made for sectors of 512/],
  ]) {
    const disk = oldDisk(t, options)
    const job = await runJob(t, site, disk, { image: 'small', ...args })
    matches(t, job, { state: 'failed', message: reason, ...(warned && { warnings: reason }) }, reason.source)
    t.ok(disk.untouched())
  }
})

t.test('a cut download or a wrong checksum fails the job, and leaves nothing to boot', lab, async (t) => {
  const site = await siteWith(t, { small: smallImage(t) })
  const fails = async (reason, options) => {
    const disk = oldDisk(t)
    matches(t, await runJob(t, site, disk, { image: 'small' }, options), { state: 'failed', message: reason })
    t.throws(() => run('sfdisk', '--dump', disk.file), /does not contain a recognized partition table/)
  }
  const cutter = createServer((asked, answer) => {
    const passed = request(site.url + asked.url, { method: asked.method, headers: asked.headers }, (got) => {
      answer.writeHead(got.statusCode, got.headers)
      if (asked.method !== 'GET' || got.headers['content-type'] !== 'application/zstd')
        return got.pipe(answer)
      got.once('data', (bytes) => answer.write(bytes, () => (answer.destroy(), got.destroy())))
    })
    asked.pipe(passed)
  }).listen(0, '127.0.0.1')
  t.teardown(() => cutter.close())
  await once(cutter, 'listening')
  await fails(/was erased, but small was not installed. The download failed. curl: \(18\)/, {
    via: `http://127.0.0.1:${cutter.address().port}`,
  })

  const cache = join(site.dir, 'state/images')
  const data = join(
    cache,
    readdirSync(cache).find((file) => file.endsWith('.zst')),
  )
  writeAt(data, 500_000, Buffer.from('rot'))
  await fails(/does not match the image's checksum/)
  writeAt(data, 0, Buffer.from('rot'))
  await fails(/The download is damaged/)
})

t.test("kexec is given what the system's own boot loader would load", lab, async (t) => {
  const entry = (version) =>
    `linux /k-${version}\ninitrd /i $tuned_initrd\noptions root=UUID=1 ro $tuned_params\n`
  const systems = {
    entries: {
      'loader/entries/m-5.9.conf': entry('5.9'),
      'loader/entries/m-5.14.conf': entry('5.14'),
      'loader/entries/m-rescue.conf': entry('rescue'),
      'k-5.14': 'kernel ',
      i: 'initrd ',
    },
    grub: {
      'boot/grub/grub.cfg':
        '\tlinux\t/boot/k root=LABEL=a $vt_handoff\n\tinitrd /boot/u /boot/i\nlinux /old\n',
      'boot/k': 'kernel ',
      'boot/u': 'microcode ',
      'boot/i': 'initrd ',
    },
    unknown: { 'boot/other': '' },
  }
  const images = Object.entries(systems).map(([name, files]) => {
    const raw = smallImage(t)
    run('mke2fs', '-qF', '-t', 'ext4', '-d', makeSite(t, files), '-E', `offset=${4 * MIB}`, raw, '18M')
    return [name, raw]
  })
  const site = await siteWith(t, Object.fromEntries(images))
  for (const [image, kexec, message] of [
    ['entries', 'kernel initrd root=UUID=1 ro \n--exec\n', /Starting it/],
    ['grub', 'kernel microcode initrd root=LABEL=a \n--exec\n', /Starting it/],
    ['unknown', '', /could not be loaded for kexec, so the machine restarts/],
  ])
    matches(t, await runJob(t, site, oldDisk(t), { image, after: 'kexec' }), {
      state: 'done',
      kexec,
      message,
    })
})
