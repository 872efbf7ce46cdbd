// Each family as a tree of its shape. Only test/lab/iso.test.js boots any.
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { load } from 'js-yaml'
import t from 'tap'
import { lintIpxe } from '../../../dist/render/ipxe-lint.js'
import { MIB, noise, withTools } from '../../support/images.js'
import { ARM_KERNEL, ISO_TOOLS, kernel, LIVE, makeIso, shape } from '../../support/isos.js'
import { matches, phrase } from '../../support/match.js'
import { makeSite, ROOT, serve, writeFiles, zygote } from '../../support/site.js'

const KEY = 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5 <me> & you'
const PXEBOOT = 'images/pxeboot/vmlinuz images/pxeboot/initrd.img'
const LOADER = 'boot/x86_64/loader/linux boot/x86_64/loader/initrd'
const BOOT_CFG =
  'title=ESXi\nprefix=\nkernel=/b.b00\nkernelopt=runweasel cdromBoot\nmodules=/a.gz --- /k.b00\n'

/** The files, and a part of the boot script in which @ is the URL of the image's tree. */
const FAMILIES = {
  proxmox: [shape('boot/linux26 boot/initrd.img dists/trixie/Release'), '@.iso proxmox.iso'],
  ubuntu: [
    shape('casper/vmlinuz casper/initrd casper/install-sources.yaml', {
      'dists/plucky/Release': 'Codename: plucky',
    }),
    'root=/dev/ram0 ramdisk_size=1500000 ip=dhcp url=@.iso',
  ],
  clonezilla: [{ ...LIVE, 'Clonezilla-Live-Version': '' }, 'ocs_live_run=ocs-live-general'],
  gparted: [{ ...LIVE, 'GParted-Live-Version': '' }, 'noswap fetch=@/live/filesystem.squashfs'],
  'debian-live': [
    { ...LIVE, ...shape('install/vmlinuz dists/trixie/Release') },
    'fetch=@/live/filesystem.squashfs',
  ],
  'debian-installer': [
    shape('install.amd/vmlinuz', { 'dists/trixie/Release': 'Version: 13.1\nCodename: trixie\n' }),
    'mirror/http/directory=/media/debian-installer mirror/http/proxy= mirror/suite=trixie',
  ],
  coreos: [
    shape(`${PXEBOOT} images/pxeboot/rootfs.img`),
    'coreos.live.rootfs_url=@/images/pxeboot/rootfs.img',
  ],
  redhat: [shape(`${PXEBOOT} images/install.img .treeinfo BaseOS/repodata/repomd.xml`), 'inst.repo=@/'],
  'redhat-boot': [shape(`${PXEBOOT} images/install.img`), 'inst.stage2=@/'],
  'suse-live': [
    shape(`${LOADER} LiveOS/squashfs.img`),
    'root=live:@.iso rd.live.image ramdisk_size=1024',
    ['-R', '-V', 'Install-Leap-16.0-x86_64'],
  ],
  'fedora-live': [shape(`${LOADER} LiveOS/squashfs.img`), 'root=live:@/LiveOS/squashfs.img'],
  suse: [shape(`${LOADER} media.1/media .treeinfo repodata/repomd.xml`), 'install=@/'],
  systemrescue: [
    shape('sysresccd/boot/x86_64/vmlinuz sysresccd/boot/x86_64/sysresccd.img sysresccd/x86_64/airootfs.sfs'),
    'archisobasedir=sysresccd archiso_http_srv=@/',
  ],
  arch: [
    shape('arch/boot/x86_64/vmlinuz-linux arch/boot/x86_64/initramfs-linux.img arch/x86_64/airootfs.erofs'),
    'archisobasedir=arch archiso_http_srv=@/',
  ],
  alpine: [
    shape('boot/vmlinuz-virt boot/initramfs-virt boot/modloop-virt apks/x86_64/APKINDEX.tar.gz'),
    'alpine_repo=@/apks modloop=@/boot/modloop-virt',
  ],
  talos: [shape('boot/vmlinuz boot/initramfs.xz'), 'talos.platform=metal'],
  flatcar: [shape('flatcar/vmlinuz flatcar/cpio.gz'), 'flatcar.first_boot=1'],
  memtest: [shape('EFI/BOOT/bootx64.efi'), 'kernel @/efi/boot/bootx64.efi', ['-R', '-V', 'MT86PLUS_64']],
  esxi: [
    shape('EFI/BOOT/BOOTX64.EFI B.B00', { 'EFI/BOOT/BOOT.CFG': BOOT_CFG }),
    'kernel @/efi/boot/BOOTX64.EFI -c',
    ['--norock'],
  ],
  winpe: [
    shape('efi/boot/bootx64.efi Boot/BCD Boot/boot.sdi sources/boot.wim'),
    '@/sources/boot.wim boot.wim',
    ['-udf'],
  ],
  other: [
    { 'loader.bin': Buffer.alloc(2048, 1) },
    'sanboot --no-describe @.iso',
    ['-R', '-e', 'loader.bin', '-no-emul-boot'],
  ],
}

const EFI = { 'ipxe-platform': 'efi', 'ipxe-arch': 'x86_64' }
let machines = 0

async function queueAndBoot(
  site,
  cell,
  params = {},
  identity = EFI,
  mac = `52:54:00:00:01:${(16 + machines++).toString(16)}`,
) {
  const { warnings } = (await site.post('/api/jobs', { json: { jobs: { machine: mac, cell, params } } })).json
  const { text } = (await site.boot({ mac, ...identity })).cell
  const job = async () => (await site.get(`/api/jobs?machine=${mac}&ended=true`)).json.at(-1)
  const follow = async (before, from = text) =>
    (await site.get(new RegExp(`${before}(http[^\\s']+)`).exec(from)[1])).text
  return { text, warnings, job, follow }
}

t.test('every family, in a site that has no cells and a broken copy of the starter', ISO_TOOLS, async (t) => {
  const dir = makeSite(t, {
    'cells/_shared/linux.njk': 'not this one',
    'config/cells.yml': `login: { ssh_key: '${KEY}' }`,
    'assets/wimboot': '',
    'assets/netboot/debian-installer/linux': kernel(),
    'assets/netboot/debian-installer/initrd.gz': '',
  })
  for (const [name, [files, , options]] of Object.entries(FAMILIES))
    makeIso(t, files, { path: join(dir, `media/${name}.iso`), options })
  const site = await serve(t, dir)
  const listed = (await site.get('/api/media')).json
  const families = Object.keys(FAMILIES)
  t.strictSame(families, [...Object.keys(load(readFileSync(join(ROOT, 'iso/recipes.yml'), 'utf8'))), 'other'])
  t.strictSame(
    listed.map(({ name, family, problem }) => [name, family, problem]),
    families.sort().map((name) => [name, name, null]),
  )
  t.strictSame(
    listed.filter(({ tested }) => tested).map(({ name }) => name),
    ['debian-live', 'fedora-live', 'memtest'],
  )
  t.match((await zygote(t, ['check', '--dir', dir])).output, phrase('No mistakes.'))

  for (const [name, [, part]] of Object.entries(FAMILIES)) {
    const { text, warnings } = await queueAndBoot(site, name)
    t.match(text, phrase(part.replaceAll('@', `${site.url}/media/${name}`)), name)
    t.strictSame([lintIpxe(text), warnings.filter((warning) => /will fail/.test(warning))], [[], []])
    for (const [, url] of text.matchAll(/^(?:kernel|initrd|sanboot) .*?(http\S+)/gm))
      t.equal((await site.get(url)).status, 200, url)
  }

  await t.test("ESXi's modules come from the server", async (t) => {
    const config = await (await queueAndBoot(site, 'esxi', { kernel_args: 'ks=x' })).follow('-c ')
    t.strictSame(config.trim().split('\n'), [
      `prefix=${site.url}/media/esxi`,
      'title=ESXi',
      'kernel=b.b00',
      'kernelopt=runweasel ks=x',
      'modules=a.gz --- k.b00',
    ])
  })

  await t.test('wimboot gets only the words that it knows', async (t) => {
    const { text } = await queueAndBoot(site, 'winpe', { kernel_args: 'nomodeset index=2 gui' })
    t.match(text, /^kernel \S+\/wimboot +index=2 gui\ninitrd /m)
  })

  await t.test('an installer has an unattended entry, which takes its packages from the image', async (t) => {
    const unattended = listed.flatMap(({ cells }) => cells.slice(1))
    t.strictSame(
      unattended,
      ['debian-installer', 'redhat', 'suse', 'ubuntu'].map((name) => `${name}-unattended`),
    )
    const debian = await queueAndBoot(site, unattended[0])
    const preseed = await debian.follow(' url=')
    for (const line of [
      'directory string /media/debian-installer',
      'suite string trixie',
      'allow_unauthenticated boolean true',
      'partman/confirm boolean true',
    ])
      t.match(preseed, phrase(line))
    const finish = await debian.follow("/tmp/finish '", preseed)
    t.match(finish, phrase(KEY))
    matches(t, await debian.job(), { state: 'running' })
    await site.post(/'(http\S+\/done)'/.exec(finish)[1])
    matches(t, await debian.job(), { state: 'done' })
    const elsewhere = await queueAndBoot(site, unattended[0], { mirror: 'http://192.0.2.9/debian' })
    t.notMatch(elsewhere.text + (await elsewhere.follow(' url=')), /allow_unauthenticated/)

    t.match(
      await (await queueAndBoot(site, unattended[1])).follow('inst.ks='),
      phrase(`url --url=${site.url}/media/redhat/\n`),
    )
    const ubuntu = await queueAndBoot(site, unattended[3])
    t.match(
      ubuntu.text,
      phrase(` root=/dev/ram0 ramdisk_size=1500000 ip=dhcp url=${site.url}/media/ubuntu.iso autoinstall`),
    )
    t.strictSame(
      load(await ubuntu.follow('cloud-config-url=')).autoinstall['user-data'].users[0].ssh_authorized_keys,
      [KEY],
    )

    for (const cell of unattended) {
      const refused = await queueAndBoot(site, cell, { user: 'root' })
      t.notMatch(refused.text, /^kernel/m)
      t.match(refused.warnings.join(), /will fail as things are. user must be a login name/)
      const chosen = await site.boot({ mac: '52:54:00:00:02:01', selected_cell: cell })
      t.match(chosen.cell.text, /This ERASES its only disk/)
    }
  })

  await t.test("AutoYaST's profile is XML, and its scripts are shell", withTools('python3'), async (t) => {
    const { follow } = await queueAndBoot(site, 'suse-unattended')
    const read =
      'import sys, json, xml.etree.ElementTree as x; r = x.parse(sys.stdin); print(json.dumps([e.text for n in ["listentry", "confirm", "source"] for e in r.findall(".//{*}" + n)]))'
    const [key, confirm, ...commands] = JSON.parse(
      execFileSync('python3', ['-c', read], { input: await follow('autoyast=') }),
    )
    t.strictSame([key, confirm, commands.length], [KEY, 'false', 2])
    for (const command of commands) {
      const script = await follow("'", command)
      t.match(script, /^#!\/bin\/sh\n/)
      execFileSync('sh', ['-n'], { input: script })
    }
  })

  await t.test('a machine that cannot boot it is told why, and its job fails', async (t) => {
    const refusal = async (...how) => {
      const { text, follow, job, warnings } = await queueAndBoot(site, ...how)
      t.notMatch(text, /^(kernel|sanboot)/m)
      await follow('imgfetch ')
      return { ...(await job()), warnings: warnings.join() }
    }
    const small = /needs about 3.22 GB of memory, and this machine has 2 GB/
    matches(t, await refusal('redhat', { memory: '2GB' }), {
      state: 'failed',
      message: small,
      warnings: small,
    })
    matches(t, await refusal('talos', {}, { ...EFI, 'ipxe-arch': 'arm64' }), {
      message: 'media/talos.iso is for x86_64, and this machine is arm64.',
    })
    for (const cell of ['esxi', 'other'])
      matches(t, await refusal(cell, {}, { 'ipxe-platform': 'pcbios' }), {
        message: /cannot be started by BIOS/,
      })

    const mac = '52:54:00:00:03:01'
    await site.post('/api/jobs', { json: { jobs: { machine: mac, cell: 'talos', until: 'done' } } })
    const token = /boot=(\S+)/.exec((await site.boot({ mac })).cellUrl)[1]
    await site.post(`/job/${token}/done`, { json: { memory: { bytes: 2e9 } } })
    t.match(
      (await queueAndBoot(site, 'redhat', { memory: '4GB' }, EFI, mac)).text,
      /^kernel/m,
      'the arg outweighs it',
    )
    matches(t, await refusal('redhat-unattended', {}, EFI, mac), {
      message: /2 GB by its last inventory/,
      warnings: small,
    })
  })

  await t.test("Debian's netboot files must be of the image's kernel", async (t) => {
    writeFiles(dir, { 'assets/netboot/debian-installer/linux': kernel('6.1.0-2-amd64') })
    const { output } = await zygote(t, ['media', 'list', '--dir', dir])
    t.match(output, /has drivers for Linux 6.1.0-1-amd64, but \S+ is 6.1.0-2-amd64/)
    t.match(
      output,
      /^debian-live +media\/debian-live.iso +[\d.]+ kB +bios uefi +debian-live +x86_64 +268 MB +yes +debian-live$/m,
    )
  })
})

t.test("a site's own recipes and cells", ISO_TOOLS, async (t) => {
  const hash = `$6$salt$${'a'.repeat(30)}`
  const dir = makeSite(t, {
    'config/recipes.yml':
      'mine:\n  has: MINE\n  kernel: k*\n  args: src={tree}/ name={label}\n  memory: 1GB\n',
    'config/cells.yml': `login: &login { password_hash: '${hash}' }
index:
  cells:
    rescue: { delegate: media/live.iso, args: { kernel_args: toram }, menu: { label: Rescue } }
    kept: { delegate: media/gone.iso, private: true, args: { <<: *login } }`,
  })
  makeIso(
    t,
    { MINE: '', 'k 1': ARM_KERNEL, ...LIVE },
    { path: join(dir, 'media/own.iso'), options: ['-R', '-V', 'A ${b}'] },
  )
  makeIso(t, LIVE, { path: join(dir, 'media/live.iso') })
  makeIso(t, FAMILIES.redhat[0], { path: join(dir, 'media/alma.iso') })
  const site = await serve(t, dir)
  matches(t, (await site.get('/api/media')).json.slice(1), [
    { cells: ['rescue'] },
    { family: 'mine', arch: 'arm64', firmware: ['uefi'], memory: 1e9, tested: false },
  ])
  t.match(
    (await site.get('/cell/own')).text,
    phrase(
      `kernel ${site.url}/media/own/k%201 src=${site.url}/media/own/ name=A\\x20\\x24\\x7bb\\x7d BOOTIF`,
    ),
  )
  t.match((await queueAndBoot(site, 'rescue')).text, / toram$/m)
  t.match(
    (await site.cli('queue', 'add', '52:54:00:00:04:01', 'kept')).output,
    phrase('There is no media/gone.iso.'),
  )
  t.match(await (await queueAndBoot(site, 'alma-unattended')).follow('inst.ks='), phrase(hash))
  t.equal((await site.get('/cell/alma-unattended/kickstart/ks')).status, 403, 'a private hash stays private')

  writeFiles(dir, { 'config/recipes.yml': 'mine:\n  kernel: k\n  args: x={tre}\n  intrd: i\n' })
  const { output } = await zygote(t, ['check', '--dir', dir])
  t.match(output, /config\/recipes.yml:3: .*only iso, tree/)
  t.match(output, /config\/recipes.yml:4: .*Did you mean "initrd"/)
})

t.test('a loader that needs an emulated floppy is not offered', ISO_TOOLS, async (t) => {
  const dir = makeSite(t)
  makeIso(
    t,
    { floppy: Buffer.alloc(1_474_560) },
    { path: join(dir, 'media/dos.iso'), options: ['-R', '-b', 'floppy'] },
  )
  const { stdout } = await zygote(t, ['media', 'list', '--json', '--dir', dir])
  matches(t, JSON.parse(stdout), [{ firmware: [], problem: /has no boot loader that iPXE can start/ }])
})

t.test('the memory is what the family holds of the image', ISO_TOOLS, async (t) => {
  const dir = makeSite(t)
  const roots = {
    arch: ['arch/x86_64/airootfs.erofs', 256 + 2],
    'debian-live': ['live/filesystem.squashfs', 256 + 1],
    'fedora-live': ['LiveOS/squashfs.img', 1024 + 1],
  }
  for (const [name, [root]] of Object.entries(roots))
    makeIso(t, { ...FAMILIES[name][0], [root]: noise(MIB) }, { path: join(dir, `media/${name}.iso`) })
  t.strictSame(
    (await (await serve(t, dir)).get('/api/media')).json.map(({ memory }) => memory / MIB),
    Object.values(roots).map(([, mebibytes]) => mebibytes),
  )
})
