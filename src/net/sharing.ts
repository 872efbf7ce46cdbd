import { readFileSync, writeFileSync } from 'node:fs'
import { outputIfAny, outputOf } from '../base/command.js'
import { codeOf, messageOf, ZygoteError } from '../base/errors.js'
import { parseJson } from '../base/params.js'
import { defaultRouteInterfaces, interfaceNames } from './interfaces.js'
import { formatSubnet } from './ipv4.js'
import type { Link } from './link.js'

// Makes this host a bench's router. Forwarding outlives a crash, so the table that guards it must too: it goes
// in before forwarding is turned on and out after it is turned off, and it records what is to be undone.

/** Names go into rules and paths. */
export const INTERFACE_NAME = /^\w[\w.-]{0,14}$/

export const TABLE_PREFIX = 'zygote_'
const NFT_MS = 5000

type Bench = Pick<Link, 'name' | 'cidr'>

const switchOf = (name: string): string => `/proc/sys/net/ipv4/conf/${name}/forwarding`
const tableOf = ({ name }: Bench): string =>
  `ip ${TABLE_PREFIX}${name.replace(/[^a-z0-9]/gi, (sign) => `_${sign.charCodeAt(0)}`)}`

/** Undefined if there is no such interface. */
function forwards(name: string): boolean | undefined {
  try {
    return readFileSync(switchOf(name), 'latin1').trim() !== '0'
  } catch {
    return undefined
  }
}

/** `opened` are the interfaces that forward only for our sake, and so must forward nothing else. */
function rules(bench: Bench, uplink: string, opened: readonly string[]): string {
  const [table, subnet, inside, outside] = [
    tableOf(bench),
    formatSubnet(bench.cidr),
    `"${bench.name}"`,
    `"${uplink}"`,
  ]
  const elements = opened.map((name) => `"${name}"`).join(', ')
  return `add table ${table}
delete table ${table}
table ${table} {
  set opened { type ifname; ${elements && `elements = { ${elements} };`} }
  chain forward {
    type filter hook forward priority filter; policy accept;
    ct state established,related accept
    iifname ${inside} oifname ${inside} accept
    oifname ${inside} drop
    iifname ${inside} oifname ${outside} ip saddr ${subnet} ct state new accept
    iifname ${inside} oifname ${outside} drop
    ct status dnat accept
    iifname @opened drop
  }
  chain input {
    type filter hook input priority filter; policy accept;
    iifname ${outside} ip daddr ${subnet} ct state new drop
  }
  chain postrouting {
    type nat hook postrouting priority srcnat; policy accept;
    oifname ${outside} ip saddr ${subnet} masquerade
  }
}
`
}

/** What this process or a crashed one has turned on. Undefined if there is no table. */
async function openedFor(bench: Bench): Promise<string[] | undefined> {
  const listing = await outputIfAny('nft', '--json', `list set ${tableOf(bench)} opened`)
  const parsed = parseJson(listing ?? '') as { nftables?: { set?: { elem?: string[] } }[] } | undefined
  return parsed?.nftables?.flatMap(({ set }) => set?.elem ?? [])
}

function turnOff(names: readonly string[]): void {
  for (const name of names) if (forwards(name)) writeFileSync(switchOf(name), '0')
}

export class Sharing {
  /** The interface that is being shared. */
  uplink: string | undefined
  private opened: readonly string[] = []

  constructor(private readonly bench: Bench) {}

  /** Shares `wanted`, or mends what has changed since: a new default route, a replugged adapter or flushed rules. */
  async share(wanted: string): Promise<void> {
    const { bench } = this
    const uplink = wanted === 'auto' ? defaultRouteInterfaces().find((name) => name !== bench.name) : wanted
    const refuse = (why: string): ZygoteError =>
      new ZygoteError(`Cannot share ${wanted} with ${bench.name}: ${why}.`)
    const mistake =
      uplink === undefined ? 'this host has no default route at the moment' : mistakeIn(bench, uplink)
    if (uplink === undefined || mistake !== undefined) {
      await this.stop()
      throw refuse(mistake ?? '')
    }
    const both = [bench.name, uplink]
    const recorded = await openedFor(bench)
    if (recorded && this.uplink === uplink && both.every(forwards)) return
    const before = [...new Set([...this.opened, ...(recorded ?? [])])]
    this.opened = before
    try {
      turnOff(before.filter((name) => !both.includes(name)))
      const opened = both.filter((name) => before.includes(name) || !forwards(name))
      await outputOf('nft', [rules(bench, uplink, opened)], NFT_MS)
      this.opened = opened
      for (const name of both) if (!forwards(name)) writeFileSync(switchOf(name), '1')
      this.uplink = uplink
    } catch (error) {
      await this.stop().catch(() => undefined)
      throw refuse(causeOf(error))
    }
  }

  /** Undoes everything, including what a crash left. */
  async stop(): Promise<void> {
    const { bench } = this
    const isIdle = this.uplink === undefined && this.opened.length === 0 && !forwards(bench.name)
    if (isIdle || !INTERFACE_NAME.test(bench.name)) return
    this.uplink = undefined
    const recorded = await openedFor(bench)
    turnOff([...this.opened, ...(recorded ?? [])])
    this.opened = []
    if (recorded) await outputOf('nft', [`delete table ${tableOf(bench)}`], NFT_MS)
  }
}

function mistakeIn(bench: Bench, uplink: string): string | undefined {
  if (uplink === bench.name) return 'name the interface that leads out, not the one that is served'
  if (!interfaceNames().includes(uplink)) return `there is no interface "${uplink}" at the moment`
  const odd = [bench.name, uplink].find((name) => !INTERFACE_NAME.test(name))
  return odd === undefined
    ? undefined
    : `the name "${odd}" cannot be written in a rule, so rename that interface`
}

function causeOf(error: unknown): string {
  const code = codeOf(error)
  if (code === 'ENOENT') return 'the `nft` command is missing, so install nftables'
  if (code === 'EROFS') return '/proc/sys is read-only here, so turn on net.ipv4.ip_forward from outside'
  const said = /Error: (.*)/.exec(messageOf(error))?.[1] ?? messageOf(error)
  return code === 'EACCES' || /not permitted/.test(messageOf(error))
    ? 'that needs privileges, so run as root (sudo) or grant CAP_NET_ADMIN'
    : `nft says "${said}"`
}
