import { readFile } from 'node:fs/promises'
import { formatIpv4, type Ipv4 } from './ipv4.js'
import { parseMac, type Mac } from './mac.js'

/** The MAC behind an address on one of this host's own links, from Linux's ARP table. */
export async function neighbourAt(ip: Ipv4): Promise<Mac | undefined> {
  const table = await readFile('/proc/net/arp', 'latin1').catch(() => '')
  const rows = table.split('\n').map((line) => line.split(/\s+/))
  const complete = rows.filter(([, , flags]) => flags !== '0x0')
  const [own, ...others] = complete.filter(([address]) => address === formatIpv4(ip))
  // A router that answers for others has one MAC behind many addresses.
  const isAlone = own && others.length === 0 && complete.filter((row) => row[3] === own[3]).length === 1
  return isAlone ? parseMac(own[3] ?? '') : undefined
}
