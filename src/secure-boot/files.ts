import { messageOf, ZygoteError } from '../base/errors.js'
import { decodePath } from '../base/nested-query.js'
import { textOf } from '../base/params.js'
import { newSecret } from '../base/token.js'
import type { Boots } from '../boot/boots.js'
import type { Caller, Callers } from '../boot/callers.js'
import { EFI_ARCHITECTURES, isGrubShim } from '../boot/loader-table.js'
import type { Loaders } from '../boot/loaders.js'
import { localDiskGrubScript } from '../boot/local-disk.js'
import { reportOnce, type ReportOptions } from '../boot/reports.js'
import type { EventData } from '../events/event.js'
import type { EventLog } from '../events/event-log.js'
import type { Report } from '../jobs/job-states.js'
import type { Arch } from '../machines/architectures.js'
import type { Machines } from '../machines/machines.js'
import { IsoStreams, type IsoStreamsOptions } from '../media/iso-streams.js'
import { formatIpv4 } from '../net/ipv4.js'
import { entryPath } from '../render/menu.js'
import { missingFilesSentence } from '../site/needed-files.js'
import type { Boot } from '../store/records.js'
import { complaint, run, scriptPath, source } from './grub-text.js'
import { CHAIN_PATH, entryScript, readIdentity } from './identity.js'
import { NeedsIpxe } from './ipxe-settings.js'
import { grubMenu } from './menu.js'
import { RENDERED_PATH, Resources, type GrubClient, type ResourcesOptions } from './resources.js'
import { translate } from './translate.js'

export interface GrubFilesOptions extends IsoStreamsOptions, ResourcesOptions, ReportOptions {
  readonly machines: Pick<Machines, 'at' | 'assignmentOf' | 'update'>
  readonly boots: Pick<Boots, 'start'>
  readonly callers: Pick<Callers, 'find' | 'byToken'>
  readonly loaders: Pick<Loaders, 'choose'>
  readonly eventLog: Pick<EventLog, 'record'>
}

type Booting = Caller & { readonly boot: Boot }

/** Debian's GRUB looks for the first, and Ubuntu's for the second. */
const ENTRY = /^\/?grub\/(?:(?:x86_64|arm64)-efi\/)?grub\.cfg$/

const NOT_STARTED =
  'GRUB could not start its kernel, and the console shows why. Under Secure Boot, only a kernel that Debian or a key enrolled in the machine has signed will start.'

const DISK_REFUSED =
  'The loader on its disk would not start, and the console shows why. Under Secure Boot, the disk needs a signed shim and loader. Use a system that has them, or turn Secure Boot off.'

/** The steps of a boot through Debian's signed GRUB, which fetches each as a file by TFTP. */
export class GrubFiles {
  readonly isos: IsoStreams
  private readonly resources: Resources

  constructor(private readonly deps: GrubFilesOptions) {
    this.isos = new IsoStreams(deps)
    this.resources = new Resources(deps, this.isos)
  }

  /** Undefined if the name is none of these. A failure is a script too, which shows it at the console. */
  async find(name: string, client: GrubClient): Promise<Buffer | undefined> {
    if (name.startsWith(RENDERED_PATH))
      return this.resources.rendered(name.slice(RENDERED_PATH.length), client)
    const script = ENTRY.test(name)
      ? await this.entry(client)
      : name.startsWith(scriptPath(''))
        ? await this.step(name, client).catch((error: unknown) => this.refuse(name, client, messageOf(error)))
        : undefined
    return script === undefined ? undefined : Buffer.from(script)
  }

  /** A site's own GRUB asks by the same name, and must get the site's file. */
  private async entry({ ip }: GrubClient): Promise<string | undefined> {
    const { machines, loaders, eventLog } = this.deps
    const machine = await machines.at(ip)
    if (machine?.facts.platform !== 'efi') return undefined
    const { loader } = machines.assignmentOf(machine)
    const target = `efi-${archOf(machine.facts.arch)}` as const
    if (!isGrubShim(loaders.choose(target, loader, machine).name)) return undefined
    eventLog.record(machine, { type: 'entry-script' })
    return entryScript(newSecret())
  }

  private async step(name: string, client: GrubClient): Promise<string> {
    if (name.startsWith(CHAIN_PATH)) return this.chain(name.slice(CHAIN_PATH.length), client)
    const [step, token = '', ...rest] = name.slice(scriptPath('').length).split('/').map(decodePath)
    if (step === 'local') {
      await this.note(token, client, { type: 'local-disk', grub: true })
      const [refused, empty] = [
        source(scriptPath('disk-refused', token)),
        source(scriptPath('no-disk', token)),
      ]
      return `${localDiskGrubScript(archOf(rest[0]))}if [ -n "$tried" ]; then\n${refused}else\n${empty}fi\n`
    }
    if (step === 'disk-refused') {
      await this.note(token, client, { type: 'note', level: 'warn', text: DISK_REFUSED })
      return complaint(DISK_REFUSED)
    }
    if (step === 'no-disk') {
      await this.note(token, client, { type: 'no-local-disk' })
      return complaint('this machine has nothing to boot on its disks.')
    }
    const found = await this.deps.callers.byToken(token, client.ip)
    if (!found?.boot) throw new ZygoteError('This boot is over. Restart the machine.', 'missing')
    const caller = { ...found, boot: found.boot }
    if (step === 'cell') return this.cell(caller, rest[0] ?? '', rest.slice(1).map(Number), client)
    if (step === 'not-started') return this.fail(caller, NOT_STARTED)
    throw new ZygoteError('There is nothing here.', 'missing')
  }

  /** Never fails, because a machine boots its disk even while the store is away. */
  private async note(token: string, { ip }: GrubClient, event: EventData): Promise<void> {
    const caller = await this.deps.callers.byToken(token, ip).catch(() => undefined)
    if (caller?.machine) this.deps.eventLog.record(caller.machine, event)
  }

  private async chain(identity: string, { ip }: GrubClient): Promise<string> {
    const { site, boots, machines, loaders, eventLog } = this.deps
    const { isSecure, ...asked } = readIdentity(identity)
    const machine = isSecure ? undefined : await machines.at(ip)
    const ordinary =
      machine?.secureBoot &&
      loaders.choose(`efi-${archOf(asked.facts.arch)}`, undefined, { snponlyFailed: machine.snponlyFailed })
    // Its last loader failed for some other reason, or Secure Boot has been turned off. iPXE boots more cells.
    if (machine && ordinary && ordinary.kind === 'found' && !isGrubShim(ordinary.name)) {
      await machines.update(machine, { secureBoot: undefined })
      eventLog.record(machine, { type: 'secure-boot', on: false })
      // Started from GRUB, which holds the adapter, ipxe.efi hangs at "initialising devices".
      return `echo 'Zygote: Secure Boot is off, so this machine restarts to get iPXE.'\nreboot\n`
    }
    const plan = await boots.start({ ...asked, ip })
    return grubMenu(site(), plan, localDisk(plan.caller))
  }

  private async cell(
    caller: Booting,
    symbol: string,
    answers: number[],
    client: GrubClient,
  ): Promise<string> {
    const site = this.deps.site()
    const { token } = caller.boot
    const entry = site.catalogue.entry(symbol)
    const obstacle = entry ? missingFilesSentence(site, entry) : site.catalogue.unknown(symbol)
    if (!entry || obstacle !== undefined) return complaint(obstacle ?? '')
    try {
      const { script, reports, failure } = await translate({
        url: `${client.url}${entryPath(entry)}boot=${token}`,
        settings: ipxeSettings(caller, client),
        answers,
        open: (url) => this.resources.open(url, client, token),
        lines: {
          localDisk: localDisk(caller),
          notStarted: source(scriptPath('not-started', token)),
          answered: (all) => run(scriptPath('cell', token, symbol, ...all.map(String))),
        },
      })
      for (const report of reports) await this.report(caller, report)
      return failure === undefined ? script : script + (await this.fail(caller, failure))
    } catch (error) {
      if (!(error instanceof NeedsIpxe)) throw error
      return this.fail(
        caller,
        `${symbol} cannot boot through GRUB, which this machine gets for Secure Boot: its script ${error.message}. Install iPXE's signed chain, or turn Secure Boot off.`,
      )
    }
  }

  private async fail(caller: Booting, message: string): Promise<string> {
    await this.report(caller, { outcome: 'failed', message })
    return complaint(message)
  }

  private report({ boot, ip }: Booting, report: Report): Promise<void> {
    return reportOnce(this.deps, boot.token, ip, report)
  }

  /** Without a menu to go back to, the firmware goes on to its next boot device. */
  private async refuse(name: string, { ip }: GrubClient, message: string): Promise<string> {
    const { machines, eventLog } = this.deps
    const machine = await machines.at(ip).catch(() => undefined)
    eventLog.record(machine ?? formatIpv4(ip), { type: 'error', text: `GRUB was sent no script: ${message}` })
    return `${complaint(message)}${name.startsWith(CHAIN_PATH) ? 'exit\n' : ''}`
  }
}

function archOf(name: string | undefined): Arch {
  return name !== undefined && Object.hasOwn(EFI_ARCHITECTURES, name) ? (name as Arch) : 'x86_64'
}

/** A script of its own, because GRUB allows no function inside a menu's entry. */
function localDisk({ boot, machine }: Booting): string {
  return `${source(scriptPath('local', boot.token, archOf(machine?.facts.arch)))}exit\n`
}

function ipxeSettings({ boot, machine }: Booting, { ip, url }: GrubClient): Record<string, string> {
  const said = ['mac', 'uuid', 'serial', 'board-serial', 'asset', 'manufacturer', 'product']
  return {
    ...Object.fromEntries(said.map((name) => [name, textOf(boot.request[name]) ?? ''])),
    platform: 'efi',
    buildarch: archOf(machine?.facts.arch),
    ip: formatIpv4(ip),
    'next-server': new URL(url).hostname,
  }
}
