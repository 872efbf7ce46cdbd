import { isParams, type Params } from '../../base/params.js'
import type { Port } from './finding.js'

// Follows the first packet of a connection through the output of `nft --json list ruleset`.

export interface Chain {
  readonly family: string
  readonly table: string
  readonly name: string
  readonly hook?: string
  readonly policy?: string
}

interface Rule extends Omit<Chain, 'name'> {
  readonly chain: string
  readonly expr: readonly Params[]
}

export interface Ruleset {
  readonly nftables: readonly {
    readonly chain?: Chain
    readonly rule?: Rule
    readonly set?: Omit<Chain, 'hook' | 'policy'> & { readonly elem?: readonly unknown[] }
  }[]
}

export interface Packet extends Port {
  readonly device: string
  /** Where it leaves again, if it is routed through this host. */
  readonly out?: string
  readonly state?: 'new' | 'established'
}

/** `perhaps` is a rule that looks at something which we do not know, such as the sender. */
type Match = 'yes' | 'no' | 'perhaps'

export interface Obstacle {
  readonly chain: Chain
  /** No rule on the way could let some senders through. */
  readonly certain: boolean
}

const DEEPEST = 16
const VERDICTS = ['accept', 'drop', 'reject', 'return', 'jump', 'goto']
const PROTOCOL_NUMBERS = { tcp: 6, udp: 17 }

/** The base chain that would drop the packet, if one would. */
export function obstacleTo(packet: Packet, ruleset: Ruleset): Obstacle | undefined {
  const obstacles = ruleset.nftables.flatMap(({ chain }) => {
    if (
      !chain ||
      !['ip', 'inet'].includes(chain.family) ||
      !['prerouting', packet.out === undefined ? 'input' : 'forward'].includes(chain.hook ?? '')
    )
      return []
    const walk = new Walk(packet, ruleset, chain)
    return (walk.through(chain.name, 0) ?? chain.policy) === 'drop' ? [{ chain, certain: !walk.doubted }] : []
  })
  return obstacles.find(({ certain }) => certain) ?? obstacles[0]
}

class Walk {
  doubted = false
  private readonly own: Ruleset['nftables']

  constructor(
    private readonly packet: Packet,
    { nftables }: Ruleset,
    base: Chain,
  ) {
    this.own = nftables.filter(
      ({ rule, set }) => (rule ?? set)?.table === base.table && (rule ?? set)?.family === base.family,
    )
  }

  /** Undefined if the chain comes to no verdict. */
  through(name: string, depth: number): 'accept' | 'drop' | undefined {
    for (const { rule } of depth > DEEPEST ? [] : this.own) {
      if (rule?.chain !== name) continue
      const matches = rule.expr.map((statement) => this.match(statement))
      const [kind, detail] = rule.expr.map((statement) => this.verdict(statement)).find(Boolean) ?? []
      if (kind === undefined || matches.includes('no')) continue
      const outcome =
        kind === 'jump' || kind === 'goto' ? this.through(String((detail as Params).target), depth + 1) : kind
      if (matches.includes('perhaps')) this.doubted ||= outcome === 'accept' || outcome === 'return'
      else if (outcome === 'accept') return 'accept'
      else if (outcome === 'drop' || outcome === 'reject') return 'drop'
      else if (kind === 'return' || kind === 'goto') return undefined
    }
    return undefined
  }

  private verdict(statement: Params): [string, unknown] | undefined {
    const { vmap, xt } = statement
    // iptables keeps some of its rules in a form that nft only names.
    if (isParams(xt) && xt.type === 'target') return xt.name === 'REJECT' ? ['reject', null] : undefined
    if (!isParams(vmap)) return Object.entries(statement).find(([key]) => VERDICTS.includes(key))
    const own = this.valuesOf(vmap.key) ?? []
    const pairs = (isParams(vmap.data) && Array.isArray(vmap.data.set) ? vmap.data.set : []) as [
      unknown,
      Params,
    ][]
    const pair = pairs.find(([key]) => own.some((value) => this.holds(key, value)))
    return pair && this.verdict(pair[1])
  }

  private match({ match, xt }: Params): Match {
    if (xt !== undefined) {
      if (isParams(xt) && (xt.type === 'target' || xt.name === 'comment')) return 'yes'
      return isParams(xt) && xt.name === 'icmp' ? 'no' : 'perhaps'
    }
    if (!isParams(match)) return 'yes'
    const own = this.valuesOf(match.left)
    if (!own || !['==', '!=', 'in'].includes(String(match.op))) return 'perhaps'
    return own.length > 0 && own.some((value) => this.holds(match.right, value)) !== (match.op === '!=')
      ? 'yes'
      : 'no'
  }

  /** The packet's value for an expression, in each spelling. Empty if it has none, and undefined if it is not known. */
  private valuesOf(expression: unknown): (string | number)[] | undefined {
    const { device, protocol, port, service, out, state = 'new' } = this.packet
    const { meta, payload, ct, fib } = (isParams(expression) ? expression : {}) as Partial<
      Record<string, Params>
    >
    if (meta?.key === 'iif' || meta?.key === 'iifname') return [device]
    if (out !== undefined && (meta?.key === 'oif' || meta?.key === 'oifname')) return [out]
    if (meta?.key === 'nfproto') return ['ipv4']
    if (meta?.key === 'l4proto') return [protocol, PROTOCOL_NUMBERS[protocol]]
    if (fib?.result === 'type' && String(fib.flags) === 'daddr')
      return [service === 'DHCP' ? 'broadcast' : out === undefined ? 'local' : 'unicast']
    if (ct?.key === 'state') return [state]
    if (ct?.key === 'status') return ['none']
    if (payload?.protocol === 'ip')
      return payload.field === 'protocol' ? [protocol, PROTOCOL_NUMBERS[protocol]] : undefined
    if (payload?.protocol === undefined) return undefined
    if (payload.protocol !== protocol && payload.protocol !== 'th') return []
    if (payload.field === 'sport' && service === 'DHCP') return [68]
    return payload.field === 'dport' ? [port] : undefined
  }

  private holds(wanted: unknown, value: string | number): boolean {
    if (Array.isArray(wanted)) return wanted.some((one) => this.holds(one, value))
    if (isParams(wanted)) {
      const [low = NaN, high = NaN] = Array.isArray(wanted.range) ? wanted.range.map(Number) : []
      return wanted.set === undefined
        ? Number(value) >= low && Number(value) <= high
        : this.holds(wanted.set, value)
    }
    if (typeof wanted !== 'string') return wanted === value
    if (wanted.startsWith('@'))
      return this.holds(this.own.find(({ set }) => set?.name === wanted.slice(1))?.set?.elem ?? [], value)
    return wanted.endsWith('*') ? String(value).startsWith(wanted.slice(0, -1)) : wanted === value
  }
}
