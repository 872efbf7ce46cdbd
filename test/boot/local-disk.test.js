import t from 'tap'
import { efiProgram } from '../support/decisions.js'
import { serve, until } from '../support/site.js'

/** A GRUB as far as its list of objects goes: one module, and a memory disk of `room` bytes. */
function grub(room) {
  const object = (type, size) =>
    Buffer.concat([Buffer.from(new Uint32Array([type, size + 8]).buffer), Buffer.alloc(size, 'M')])
  const objects = Buffer.concat([object(0, 16), object(1, room)])
  const head = efiProgram(0x8664)
  head.write('mods', 0x188)
  head.writeUInt32LE(512, 0x188 + 20)
  return Buffer.concat([
    head,
    Buffer.from(new Uint32Array([0x676d696d, 0, 24, 0, 24 + objects.length, 0]).buffer),
    objects,
  ])
}

async function localBoot(t, files) {
  const site = await serve(t, files)
  const url = /(http\S+\/local\/\S+\/)\$\{buildarch\}/.exec((await site.chain({ serial: 'S1' })).text)[1]
  const { text } = await site.get(`${url}x86_64`)
  await until('the event', () => site.log.has(/Went on to its local disk/))
  return { site, url, text }
}

t.test("a UEFI machine gets a GRUB that is made from the distribution's", async (t) => {
  const { site, url, text } = await localBoot(t, { 'assets/grubnetx64.efi': grub(40_000) })
  t.equal(
    text.split('\n')[1],
    `chain --autofree ${url}x86_64.efi && chain --replace --autofree ${url}none ||`,
  )
  const { bytes } = await site.get(`${url}x86_64.efi`)
  t.equal(bytes.length, grub(40_000).length)
  t.ok(
    bytes.includes('M'.repeat(16)) && !bytes.includes('M'.repeat(17)),
    'its modules stay, and its memory disk goes',
  )
  t.ok(bytes.includes('/EFI/BOOT/BOOTX64.EFI'))
  for (const path of ['vax', 'constructor', 'i386.efi', ''])
    t.equal((await site.get(url + path)).status, 404, path)
})

t.test(
  'without a GRUB that can be used, iPXE and then the firmware try, and the history says so',
  async (t) => {
    for (const file of [undefined, 'text', grub(8), grub(40_000).subarray(0, 540), efiProgram(0x8664)]) {
      const { site, text } = await localBoot(t, file ? { 'assets/grubnetx64.efi': file } : {})
      t.match(text, /^#!ipxe\nsanboot --no-describe --drive 0 --filename \\EFI\\debian\\shimx64.efi \|\|\n/)
      t.ok(site.log.has(/without GRUB.*zygote loaders install --grub/))
      t.equal(site.log.has(/grubnetx64.efi is not a GRUB image/), file !== undefined)
    }
  },
)
