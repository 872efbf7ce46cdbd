import { didYouMean } from '../base/suggest.js'

/** Every command that iPXE can be built with. A given build has fewer. */
const COMMANDS: readonly string[] = `
  autoboot boot certfree certstat certstore chain choose clear colour config console cpair cpuid dhcp echo exit
  fcels fcstat fdt form gdbstub goto help ibstat ifclose ifconf iflinkwait ifopen ifstat imgargs imgdecrypt imgexec
  imgextract imgfetch imgfree imgload imgmem imgselect imgset imgstat imgtrust imgverify inc initrd ipstat iseq
  isset item iwlist iwstat kernel login lotest md4sum md5sum menu module nslookup nstat ntp param params pciscan
  ping poweroff present profstat prompt pxebs read reboot route sanboot sanhook sanunhook set sha1sum sha224sum
  sha256sum sha384sum sha512sum shell shim show sleep startpxe stoppxe sync time usbscan vcreate vdestroy`
  .trim()
  .split(/\s+/)

export interface Finding {
  /** The line that it is about; empty for the script as a whole. */
  readonly text: string
  readonly message: string
}

/** Finds what would stop a rendered script: no header, an unknown command, or a `goto` with no label. */
export function lintIpxe(script: string): Finding[] {
  const findings: Finding[] = []
  if (!/^#![ig]pxe(\s|$)/.test(script))
    findings.push({ text: '', message: 'An iPXE script must start with the header #!ipxe.' })
  const lines = script.replaceAll('\\\n', '').split('\n')
  const labels = lines.flatMap((line) => /^\s*:(\S*)/.exec(line)?.[1] ?? [])
  for (const line of lines) {
    const text = line.trim()
    const code = text.replace(/^:\S*/, '').replace(/(^|\s)#.*/, '')
    for (const command of code.split(/(?<=^|\s)(?:\|\||&&|;)(?=\s|$)/)) {
      const [name = '', target] = command.trim().split(/\s+/)
      // A word with a setting in it is known only on the machine.
      if (name === '' || name.includes('${')) continue
      if (!COMMANDS.includes(name))
        findings.push({ text, message: `iPXE has no command "${name}".${didYouMean(name, COMMANDS)}` })
      else if (name === 'goto' && !target?.includes('${') && !labels.includes(target ?? '\n')) {
        findings.push({
          text,
          message: `"goto ${target ?? ''}" has no label ":${target ?? ''}" in this script.${didYouMean(target ?? '', labels)}`,
        })
      }
    }
  }
  return findings
}
