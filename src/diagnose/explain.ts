import { unescape } from 'node:querystring'
import { messageOf } from '../base/errors.js'
import { isSwitchPlatform } from '../base/switch-platforms.js'
import { plural } from '../base/text.js'
import { OPTION, PORT } from '../dhcp/message.js'
import type { Answer } from '../dhcp/responder.js'
import { doubtSentence } from '../events/doubts.js'
import { worded } from '../events/sentences.js'
import type { FirmwareName } from '../http/admin/api-requests.js'
import type { ExplanationView } from '../http/admin/api-types.js'
import { LONGEST_PREVIEW } from '../http/admin/site-routes.js'
import { whyWaiting } from '../jobs/waiting.js'
import { describeSource, machineName } from '../machines/assignment.js'
import { claimantOf } from '../machines/identity/claims.js'
import { belongsTo, inQueueOrder, queueKeys } from '../machines/identity/queue.js'
import { lookUp, SharedName } from '../machines/look-up.js'
import { ANY, formatIpv4 } from '../net/ipv4.js'
import { parseMac, type Mac } from '../net/mac.js'
import { nameKey } from '../net/machine-name.js'
import { missingFilesSentence } from '../site/needed-files.js'
import type { Facts, Job, Machine } from '../store/records.js'
import { CONFIG_ACTION } from '../switches/cell.js'
import type { ZtpOffer } from '../switches/offer.js'
import { PLATFORMS } from '../switches/platforms.js'
import { otherServerNotes } from './explain-switches.js'
import { locate, type Location } from './location.js'
import { preflight } from './preflight.js'
import { imagineMachine, previewBoot, renderPreview } from './preview.js'
import { discover, simulateClient, type SimulatedClient } from './replay.js'
import type { InspectedServer, InspectedSite } from './subject.js'

type Step = ExplanationView['steps'][number]

/** An explanation as it grows. */
interface Explanation extends Pick<ExplanationView, 'cell' | 'job' | 'script'> {
  readonly steps: Step[]
  readonly notes: string[]
}

/** From RFC 7042's range for examples, for a host that is known by its serial alone. */
const UNKNOWN_MAC = '00:00:5e:00:53:02' as Mac

/** Tells what a machine would get if it booted now, from the code that decides real boots. Changes nothing. */
export async function explain(
  appliance: InspectedServer,
  name: string,
  firmware: FirmwareName | undefined,
): Promise<ExplanationView> {
  const { core, live } = appliance
  await live.refresh()
  const lookedUp = lookUp(core, name, { unseenMac: true })
  const isKnown = await lookedUp.then(Boolean, (error: unknown) => error instanceof SharedName)
  if (!isKnown) {
    const notes = isSwitchPlatform(name)
      ? otherServerNotes(PLATFORMS[name], locate(appliance))
      : await unseenNotes(appliance, name)
    if (notes.length > 0)
      return {
        name,
        seen: false,
        host: null,
        rule: null,
        steps: [],
        notes,
        cell: null,
        job: null,
        script: null,
      }
  }
  const found = await lookedUp
  const known = parseMac(name) ?? found.machine?.id ?? name
  const machine = await imagineMachine(core, known)
  const { platform: stated } = core.machines.assignmentOf(machine)
  const history = await core.store.events(machine.id)
  const simulated = simulateClient(
    { ...machine.facts, ...(stated && { platform: stated }) },
    history,
    firmware,
  )
  const where = locate(appliance, found)
  const notes = [
    ...(live.errors.length > 0
      ? ["The site's files have errors, so this is by the last good configuration."]
      : []),
    ...(simulated.assumed
      ? ['It has not been seen booting, so UEFI on x86-64 is assumed; --firmware chooses another.']
      : []),
    ...(where.guessed
      ? [`Nothing says which network it is on, so ${where.network?.name ?? ''} is assumed.`]
      : []),
    ...(machine.facts.sku === undefined && simulated.ipxe
      ? [
          'Its serial is not known yet. A job, host or rule that names it by SKU or serial will apply once it is.',
        ]
      : []),
    ...(await queueNotes(appliance, machine)),
  ]

  const { steps, facts, aim, isLeased } = await dhcpSteps(appliance, machine, simulated, where)
  const explanation: Explanation = { steps, notes, cell: null, job: null, script: null }
  const platform = stated ?? machine.facts.platform
  const isSwitch = !firmware && isSwitchPlatform(platform)
  if (isSwitchPlatform(platform) && !isLeased) notes.push(...otherServerNotes(PLATFORMS[platform], where))
  const asked = { machine: known, facts: isSwitch ? {} : facts, url: where.url }
  const goesOn = !steps.some(({ trouble }) => trouble) && (isSwitch || simulated.ipxe !== undefined)
  const { host, rule } = core.machines.assignmentOf({ ...machine, facts })
  return {
    name: host?.name ?? (found.machine ? machineName(core.site(), machine) : name),
    seen: found.machine !== undefined,
    host: host ? describeSource('host', host) : null,
    rule: rule ? describeSource('rule', rule) : null,
    ...(goesOn
      ? await (isSwitch && where.serving?.dhcp
          ? withConfig(core, explanation, asked, aim)
          : withChoice(core, explanation, asked))
      : explanation),
  }
}

function missingFileNotes({ site }: InspectedSite, jobs: readonly Job[]): Set<string> {
  return new Set(jobs.flatMap(({ cell }) => missingFilesSentence(site(), site().catalogue.entry(cell)) ?? []))
}

/** Why its jobs wait, and what will keep them from working. */
async function queueNotes(appliance: InspectedServer, machine: Machine): Promise<string[]> {
  const { core } = appliance
  const { hosts } = core.site()
  const who = claimantOf(machine, hosts)
  const open = await core.store.jobs('open', queueKeys(who))
  // Another machine may have booted in its place.
  const missed = open.filter(
    (job) => (job.pin ?? machine.id) === machine.id && job.doubt?.machine !== machine.id,
  )
  const queue = inQueueOrder(open.filter((job) => belongsTo(job, who, hosts)))
  const queued = queue.filter(({ state }) => state === 'queued')
  return [
    ...missed.flatMap((job) => whyWaiting(job) ?? []),
    // The steps tell of the job at the front.
    ...missingFileNotes(core, queue.slice(1)),
    ...(await preflight(appliance, queued)),
  ]
}

/** All that can be told of a name that only has jobs. */
async function unseenNotes(appliance: InspectedServer, name: string): Promise<string[]> {
  const jobs = await appliance.core.store.jobs('open', { keys: [nameKey(name)] })
  if (jobs.length === 0) return []
  return [
    `No machine named "${name}" has been seen. The first that has this name takes ${plural(jobs.length, 'job')}.`,
    ...missingFileNotes(appliance.core, jobs),
    ...(await preflight(appliance, jobs)),
  ]
}

/** Also what we would know of the machine by the end of them, which is what rules are matched against. */
async function dhcpSteps(
  { core, responder }: InspectedServer,
  machine: Machine,
  simulated: SimulatedClient,
  { serving, network }: Location,
): Promise<{ steps: Step[]; facts: Facts; aim?: ZtpOffer['aim']; isLeased?: boolean }> {
  const mac = machine.macs[0] ?? UNKNOWN_MAC
  const factsAfter = (options: SimulatedClient['first']): Facts => ({
    ...machine.facts,
    ...discover(mac, options).facts,
  })
  const facts = factsAfter(simulated.ipxe ?? simulated.first)
  const { dhcp } = serving ?? {}
  if (!dhcp || !network) {
    const why = 'Zygote serves DHCP on no interface; the rest holds if another server sends the machine here'
    return { facts, steps: [{ stage: 'dhcp', gets: 'no answer', why, trouble: false }] }
  }
  const ask = (options: SimulatedClient['first'], chainloaded?: boolean): Promise<Answer> => {
    const client = discover(mac, options, network.relayed ? network.subnet.address : ANY)
    const request = dhcp.requestOf(client, { port: PORT.server, unicast: network.relayed })
    return typeof request === 'string'
      ? Promise.resolve({ reason: request })
      : responder.peek(request, chainloaded)
  }

  const first = await ask(simulated.first)
  const steps = [offerStep('dhcp', first)]
  const file = fileOf(first)
  if (steps[0]?.trouble || !simulated.ipxe || file.endsWith('/'))
    return { facts, steps, aim: first.boot?.switch?.aim, isLeased: (first.reply?.yiaddr ?? ANY) !== ANY }
  const loader = file.replace(/^http:\/\/[^/]+\/loaders\//, '')
  const path = core.loaders.find(unescape(loader))?.path
  steps.push({
    stage: 'loader',
    gets: `${loader} by ${/^https?:/.test(file) ? 'HTTP' : 'TFTP'}`,
    why: path ?? 'another server has it',
    trouble: false,
  })
  return {
    facts,
    steps: [...steps, offerStep('ipxe', await ask(simulated.ipxe, true))],
  }
}

function fileOf({ reply }: Answer): string {
  return reply?.file || (reply?.options.get(OPTION.bootFile)?.toString().replace(/\0$/, '') ?? '')
}

function offerStep(stage: string, answer: Answer): Step {
  const { reply, reason, boot } = answer
  const { message, level } =
    typeof reason === 'string' ? { message: reason, level: undefined } : worded(reason)
  const isVerb = typeof reason !== 'string' && ['offer', 'proxy-offer', 'ignored'].includes(reason.type)
  const address =
    reply && (reply.yiaddr === ANY ? 'an address from another server' : formatIpv4(reply.yiaddr))
  return {
    stage,
    gets: [address ?? 'no answer', fileOf(answer) || boot?.offer.file].filter(Boolean).join(' and '),
    why: isVerb ? `it would be ${message.charAt(0).toLowerCase()}${message.slice(1)}` : message,
    trouble: !reply || level === 'error',
  }
}

interface Asked {
  readonly machine: string
  readonly facts: Facts
  readonly url: string
}

async function withChoice(core: InspectedSite, explanation: Explanation, asked: Asked): Promise<Explanation> {
  try {
    const { caller, reason, notices, waiting } = await previewBoot(core, asked)
    const { selected } = caller.boot
    const isSwitch = isSwitchPlatform(caller.machine?.facts.platform)
    explanation.notes.push(...notices, ...waiting.map(doubtSentence))
    explanation.steps.push({
      stage: 'choice',
      gets: selected ?? (isSwitch ? 'nothing' : 'the menu'),
      why: reason,
      trouble: false,
    })
    return await withCell(
      core,
      { ...explanation, cell: selected ?? null, job: caller.job?.id ?? null },
      asked,
      isSwitch,
    )
  } catch (error) {
    return failed(explanation, 'choice', error)
  }
}

/** A switch's cell is chosen as it is offered its address. */
function withConfig(
  core: InspectedSite,
  explanation: Explanation,
  asked: Asked,
  aim: ZtpOffer['aim'],
): Promise<Explanation> {
  const chosen = { ...explanation, cell: aim?.cell ?? null, job: aim?.job ?? null }
  return aim?.installing === false ? withCell(core, chosen, asked, true) : Promise.resolve(chosen)
}

async function withCell(
  core: InspectedSite,
  explanation: Explanation,
  asked: Asked,
  isSwitch: boolean,
): Promise<Explanation> {
  const site = core.site()
  const entry = site.catalogue.entry(explanation.cell ?? undefined)
  if (!entry) return explanation
  const { folder, symbol } = entry
  const action = isSwitch ? CONFIG_ACTION : entry.action
  // The site's own bootstrap may do without a configuration.
  if (isSwitch && !core.cells.has(folder, action)) return explanation
  try {
    const missing = missingFilesSentence(site, entry)
    if (missing !== undefined) throw new Error(missing)
    const { status, body } = await renderPreview(core, { ...asked, target: `${symbol}/${action}` })
    const script = body.toString('utf8', 0, LONGEST_PREVIEW)
    const lines = plural(script.trimEnd().split('\n').length, 'line')
    const why = status === 200 ? `it renders as ${lines}` : `its handler answers ${status}`
    explanation.steps.push({ stage: 'cell', gets: `cells/${folder}/${action}`, why, trouble: status >= 400 })
    return { ...explanation, script }
  } catch (error) {
    return failed(explanation, 'cell', error)
  }
}

function failed(explanation: Explanation, stage: string, error: unknown): Explanation {
  explanation.steps.push({ stage, gets: 'an error', why: messageOf(error), trouble: true })
  return explanation
}
