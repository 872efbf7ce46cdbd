import { codeOf, messageOf, ZygoteError } from '../../base/errors.js'
import { OneAtATime } from '../../base/one-at-a-time.js'
import { splitTags, uniqueTags } from '../../base/tags.js'
import type { Clock } from '../../base/time.js'
import type { EventLog } from '../../events/event-log.js'
import { formatIpv4, parseIpv4 } from '../../net/ipv4.js'
import { nameKey } from '../../net/machine-name.js'
import { fileVersion } from '../../site/host-files/cache.js'
import { withLock } from '../../site/host-files/edit/replace.js'
import type { HostFields } from '../../site/host-files/edit/text.js'
import { fileFor, writeHost } from '../../site/host-files/edit/write.js'
import { hostInYaml } from '../../site/host-files/edit/yaml.js'
import { hostIdentifiers, hostKeys, type Host } from '../../site/hosts.js'
import type { LiveSite } from '../../site/live-site.js'
import { formatPlace, formatProblem } from '../../site/problems.js'
import { CONFIG_FILES, type Site } from '../../site/site.js'
import type { Machine } from '../../store/records.js'
import { MOST_PER_NAME } from '../../store/store.js'
import { describeSource } from '../assignment.js'
import { isSwitch } from '../identity/evidence.js'
import { hostsOf, isSameHost } from '../identity/hosts.js'
import { lookUp, type Directory, type Found } from '../look-up.js'
import { checkAddress, checkName, checkTag, type Subnet } from './checks.js'
import { identifiersFor } from './identifiers.js'

/** What is left out stays as it is, and what is empty is cleared. */
export interface HostChange {
  readonly name?: string | undefined
  readonly ip?: string | undefined
  readonly tags?: readonly string[] | undefined
  readonly add_tags?: readonly string[] | undefined
  readonly remove_tags?: readonly string[] | undefined
}

export interface Adopted {
  readonly host: Host
  readonly machine: Machine | undefined
  readonly changed: boolean
  readonly warnings: readonly string[]
}

export interface AdoptionOptions extends Directory {
  readonly live: Pick<LiveSite, 'refresh' | 'errors' | 'hostFiles'>
  readonly subnets: () => readonly Subnet[]
  readonly eventLog: EventLog
  readonly clock: Clock
  readonly stopping: AbortSignal
}

/** A file that is mounted into a container by itself cannot be replaced, and gives one of the last two. */
const READ_ONLY = ['EROFS', 'EACCES', 'EPERM', 'EBUSY', 'EXDEV']

/** Gives machines names, addresses and tags, by writing them to the site's hosts. */
export class Adoption {
  private readonly turns = new OneAtATime()

  constructor(private readonly deps: AdoptionOptions) {}

  /** Resolves once the change is in force. */
  async set(name: string, change: HostChange): Promise<Adopted> {
    const { site, stopping } = this.deps
    try {
      return await this.turns.run('', () =>
        withLock(site().paths.config, stopping, () => this.write(name, change)),
      )
    } catch (error) {
      throw error instanceof ZygoteError || codeOf(error) === undefined
        ? error
        : await this.unwritten(name, change, error)
    }
  }

  private async write(name: string, change: HostChange): Promise<Adopted> {
    const { live, eventLog, stopping: signal } = this.deps
    // Noted first, so that an edit at any later moment is noticed.
    const versions = new Map(
      CONFIG_FILES.map((file) => [file, fileVersion(this.deps.site().paths.config, file)]),
    )
    const site = await live.refresh()
    const [files, [error]] = [live.hostFiles, live.errors]
    if (error)
      throw new ZygoteError(
        `The configuration has a mistake, so no change would come into force. Mend it first: ${formatProblem(error)}`,
        'conflict',
      )
    const found = await this.find(site, name)
    const { machine, host } = found
    const fields = changedFields(host, change)
    if (Object.keys(fields).length === 0) {
      if (host) return { host, machine, changed: false, warnings: [] }
      throw new ZygoteError(
        `${name} is not a listed host yet, so give it a name, an address or a tag.`,
        'invalid',
      )
    }
    const warnings = await this.check(found, fields)
    const others = machine && !host ? await this.twinsOf(machine) : []
    let key = ''
    await writeHost({
      ...{ site, files, versions, host, signal },
      fields: (hasColumn) => ({
        name: fields.name,
        ...(machine && !host && identifiersFor(machine, others, site.hosts, hasColumn)),
        ...fields,
      }),
      approve({ hosts }, written) {
        const fits = (one: Machine): boolean => hostsOf(hosts, one).some((own) => isSameHost(own, written))
        if (machine && (!fits(machine) || others.some(fits)))
          throw new ZygoteError(
            `Zygote cannot list ${name} so that it alone is recognised. Add its host by hand.`,
            'conflict',
          )
        key = hostKeys(written)[0] ?? ''
      },
    })
    const written = (await live.refresh()).hosts.named(key)
    if (!written || live.errors.length > 0)
      throw new ZygoteError(
        'The change was written, but another edit keeps it from coming into force. Run `zygote check`.',
        'conflict',
      )
    eventLog.record(machine ?? written.name ?? name, {
      type: 'note',
      text: `Set ${hostInYaml({ name: written.name, ip: written.ip && formatIpv4(written.ip), tags: written.tags })} at ${formatPlace(written.place)}`,
    })
    return { host: written, machine, changed: true, warnings }
  }

  /** The machine and its host, if changing that host changes nothing for another machine. */
  private async find({ hosts }: Site, name: string): Promise<Found> {
    const found = await lookUp(this.deps, name)
    const { machine } = found
    if (!machine) return found
    const listed = hostsOf(hosts, machine)
    const [host] = listed as (Host | undefined)[]
    if (listed.length > 1)
      throw new ZygoteError(
        `${name} fits both ${listed.map((one) => describeSource('host', one)).join(' and ')}. Mend one of them first.`,
        'conflict',
      )
    const others =
      host && !isSwitch(machine.facts) ? await this.deps.store.machinesNamed(hostIdentifiers(host)) : []
    const twin = others.find(
      (other) =>
        other.id !== machine.id &&
        other.facts.sku !== undefined &&
        hostsOf(hosts, other).some((one) => host && isSameHost(one, host)),
    )
    if (host && twin)
      throw new ZygoteError(
        `Both ${name} and ${twin.macs[0] ?? twin.id} fit ${describeSource('host', host)}. Give that host the MAC of one of them first.`,
        'conflict',
      )
    return { machine, host }
  }

  /** Others that have one of its serials or its UUID. */
  private async twinsOf({ id, keys }: Machine): Promise<Machine[]> {
    return (await this.deps.store.machinesNamed(keys, MOST_PER_NAME)).filter((other) => other.id !== id)
  }

  private async check(found: Found, { name, ip = '' }: HostFields): Promise<string[]> {
    const { deps } = this
    const address = parseIpv4(ip)
    if (ip !== '' && address === undefined)
      throw new ZygoteError(`"${ip}" is not an IPv4 address such as 192.0.2.10.`, 'invalid')
    const isNewName = name && nameKey(name) !== nameKey(found.host?.name ?? '')
    return [
      ...(isNewName ? await checkName(deps, found, name) : []),
      ...(address === undefined
        ? []
        : await checkAddress(deps, deps.subnets(), found, address, deps.clock())),
    ]
  }

  /** Says why the system refused, and what to write by hand. */
  private async unwritten(name: string, change: HostChange, error: unknown): Promise<ZygoteError> {
    const { site, live } = this.deps
    const { machine, host } = await lookUp(this.deps, name)
    const file = `config/${fileFor(site(), live.hostFiles, host)}`
    const code = codeOf(error) ?? ''
    if (!READ_ONLY.includes(code))
      return new ZygoteError(`${file} could not be written: ${messageOf(error)}.`)
    const identifiers =
      machine && !host && identifiersFor(machine, await this.twinsOf(machine), site().hosts, () => true)
    const fields = hostInYaml({ ...identifiers, ...changedFields(host, change) })
    const byHand = host
      ? `put these values on line ${host.place.line}`
      : file.endsWith('.csv')
        ? 'add a row with these values'
        : 'add this host'
    return new ZygoteError(
      `${file} is read-only for Zygote (${code}), so nothing was changed. Give that file and its folder to the user that runs the server, with the right to write, or ${byHand} by hand: ${fields}`,
      'conflict',
    )
  }
}

/** Only what differs from the host as it is. */
function changedFields(host: Host | undefined, change: HostChange): HostFields {
  const words = (list: readonly string[] = []): string[] => list.flatMap(splitTags)
  const had = host?.tags ?? []
  const unwanted = words(change.remove_tags).map((tag) => tag.toLowerCase())
  const tags = uniqueTags([...words(change.tags ?? had), ...words(change.add_tags)]).filter(
    (tag) => !unwanted.includes(tag.toLowerCase()),
  )
  tags.filter((tag) => !had.includes(tag)).forEach(checkTag)
  const [name, ip] = [change.name?.trim(), change.ip?.trim()]
  return {
    ...(name !== undefined && name !== (host?.name ?? '') && { name }),
    ...(ip !== undefined && ip !== (host?.ip === undefined ? '' : formatIpv4(host.ip)) && { ip }),
    ...(tags.toSorted().join() !== had.toSorted().join() && { tags }),
  }
}
