import type { Params } from '../../base/params.js'
import type { Ruleset } from './nftables.js'

// nft shows many of iptables' matches only as "xt", and none of iptables-legacy's, so its own listing is translated.

export const FILTER_TABLE = { family: 'ip', table: 'filter' } as const

const port = (field: string): Params => ({ payload: { protocol: 'th', field } })

/** What an option compares. Any other option is a match that cannot be judged. */
const SUBJECTS: Readonly<Record<string, Params>> = {
  '-i': { meta: { key: 'iifname' } },
  '-o': { meta: { key: 'oifname' } },
  '-p': { meta: { key: 'l4proto' } },
  '--dport': port('dport'),
  '--dports': port('dport'),
  '--sport': port('sport'),
  '--sports': port('sport'),
  '--ctstate': { ct: { key: 'state' } },
  '--state': { ct: { key: 'state' } },
  '--dst-type': { fib: { result: 'type', flags: ['daddr'] } },
}

function valueOf(option: string, text: string): unknown {
  if (option === '-i' || option === '-o') return text.replace(/\+$/, '*')
  if (/^\d+:\d+$/.test(text)) return { range: text.split(':') }
  return /^\d+$/.test(text) ? Number(text) : text.toLowerCase()
}

function statementsOf(words: readonly string[], chains: ReadonlySet<string>): Params[] {
  const end = words.findIndex((word) => word === '-j' || word === '-g')
  const matches = words.slice(0, Math.max(end, 0)).flatMap((option, at) => {
    if (!option.startsWith('-') || option === '-m' || option === '--comment') return []
    const right = (words[at + 1] ?? '').split(',').map((text) => valueOf(option, text))
    return [{ match: { op: words[at - 1] === '!' ? '!=' : '==', left: SUBJECTS[option], right } }]
  })
  const target = (end >= 0 && words[end + 1]) || ''
  const verdict = chains.has(target)
    ? { [words[end] === '-g' ? 'goto' : 'jump']: { target } }
    : { [target.toLowerCase()]: null }
  return [...matches, verdict]
}

/** Reads the filter table, as `iptables-save` prints it. */
export function fromIptables(listing: string): Ruleset['nftables'] {
  const chains = [...listing.matchAll(/^:(\S+) (\S+)/gm)].map(([, name = '', policy = '']) => ({
    chain: {
      ...FILTER_TABLE,
      name,
      ...(['INPUT', 'FORWARD'].includes(name) && { hook: name.toLowerCase(), policy: policy.toLowerCase() }),
    },
  }))
  const names = new Set(chains.map(({ chain }) => chain.name))
  const rules = [...listing.matchAll(/^-A (\S+) (.*)$/gm)].map(([, chain = '', rest = '']) => ({
    rule: { ...FILTER_TABLE, chain, expr: statementsOf(rest.match(/"(?:[^"\\]|\\.)*"|\S+/g) ?? [], names) },
  }))
  return [...chains, ...rules]
}
