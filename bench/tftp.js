// A hundred machines fetch the UEFI loader at once.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { compare, pair, seconds, SERVER, succeed, verdict, zygote } from './measure.js'
import { bare, dnsmasq, publicFolder, tftpdHpa } from './peers.js'

const DOWNLOADS = `for n in $(seq 100); do curl -sS --tftp-blksize 1468 -o "$0/$n" tftp://${SERVER}/ipxe.efi & done; wait`

const downloads = (serve) => async (scope) => {
  const loader = readFileSync('/usr/lib/ipxe/ipxe.efi')
  const { server, client } = pair(scope)
  await serve(scope, server, publicFolder(scope, { 'ipxe.efi': loader }))
  const copies = publicFolder(scope)
  const time = await seconds(() => succeed(client.run('sh', ['-c', DOWNLOADS, copies])))
  for (let n = 1; n <= 100; n++)
    if (!loader.equals(readFileSync(join(copies, String(n))))) throw new Error('A copy differs.')
  return time
}

export default async function () {
  const times = await compare('100 TFTP loader downloads at once', 's', {
    dnsmasq: downloads((scope, node, root) =>
      dnsmasq(scope, node, 69, '--enable-tftp', `--tftp-root=${root}`, '--tftp-max=200'),
    ),
    'tftpd-hpa': downloads(tftpdHpa),
    'bare Node.js': downloads(bare('tftp')),
    Zygote: downloads((scope, node) => zygote(scope, node)),
  })
  verdict('times as fast as tftpd-hpa', times['tftpd-hpa'] / times.Zygote, { least: 1 })
  verdict('times as fast as dnsmasq', times.dnsmasq / times.Zygote)
}
