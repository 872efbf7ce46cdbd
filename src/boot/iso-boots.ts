import { LRUCache } from 'lru-cache'
import { HOUR, type Clock } from '../base/time.js'
import type { Ipv4 } from '../net/ipv4.js'

/** Longer than an install takes. After it, the address may be another machine's. */
const LONGEST_BOOT_MS = 2 * HOUR
const MOST_BOOTS = 10_000

/** Keeps a boot to one version of its ISO: the kernel of one must not get the root of another. */
export class IsoBoots {
  private readonly boots = new LRUCache<
    Ipv4,
    { readonly name: string; readonly at: number; version?: string }
  >({ max: MOST_BOOTS })

  constructor(private readonly clock: Clock) {}

  begin(ip: Ipv4, name: string): void {
    this.boots.set(ip, { name, at: this.clock() })
  }

  /** False if this address is booting from the ISO, and has had part of another version. */
  admits(ip: Ipv4 | undefined, name: string, version: string): boolean {
    const boot = ip === undefined ? undefined : this.boots.get(ip)
    if (boot?.name !== name || this.clock() - boot.at > LONGEST_BOOT_MS) return true
    return (boot.version ??= version) === version
  }
}
