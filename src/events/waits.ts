import { isSwitchPlatform } from '../base/switch-platforms.js'
import { MINUTE } from '../base/time.js'
import { BUILT_IN } from '../site/catalogue.js'
import type { Machine, MachineEvent } from '../store/records.js'
import { stageOf } from './kinds.js'
import { STEPS, type Step, type StepName } from './steps.js'
import { bootOfferOf, fieldsOf } from './stored.js'

/** A lease this long after an offer belongs to another exchange. */
const SAME_EXCHANGE_MS = MINUTE

export interface Wait extends Step {
  readonly step: StepName
  readonly since: number
  /** The history has a `stall` event for it already. */
  readonly recorded: boolean
}

/** What a machine with this history should do next. Undefined if it owes nothing. */
export function waitOf(
  { facts, ip, formerMacs = [], run }: Pick<Machine, 'facts' | 'ip' | 'formerMacs' | 'run'>,
  history: readonly MachineEvent[],
): Wait | undefined {
  const staged = history.filter(stageOf)
  const steps = staged.filter(({ kind }) => kind !== 'stall')
  const [last, before] = [steps.at(-1), steps.at(-2)]
  // Its adapter has turned up in another machine, whose first steps these were.
  if (!last || (ip === undefined && formerMacs.length > 0)) return undefined
  const offer = before && last.at - before.at < SAME_EXCHANGE_MS ? before : undefined
  const step = (isSwitchPlatform(facts.platform) ? switchStepAfter : stepAfter)(last, offer)
  // A switch that has its configuration asks for leases like any host, and owes no file until a job is queued.
  const isSettled =
    run?.steps.includes('configured') && !history.some(({ kind, at }) => kind === 'queued' && at > run.at)
  if (step === 'firstFile' && isSettled) return undefined
  return step
    ? { ...STEPS[step], step, since: last.at, recorded: staged.at(-1) !== last }
    : silenceOf(history)
}

/** After any of these, the job that last started is no longer at work. */
const ENDINGS: readonly string[] = ['done', 'failed', 'menu', 'off']

/** A job whose cell has `stall_after` owes a sign of life, and a line of its log is one. */
function silenceOf(history: readonly MachineEvent[]): Wait | undefined {
  const at = history.findLastIndex(({ kind }) => kind === 'started')
  const [started, ...later] = at < 0 ? [] : history.slice(at)
  if (!started) return undefined
  const { stall_ms: patience, job, worker } = fieldsOf(started)
  const isOver = (event: MachineEvent): boolean =>
    ENDINGS.includes(event.kind) || (event.kind === 'queue' && fieldsOf(event).job === job)
  if (patience === undefined || later.some(isOver)) return undefined
  const last =
    later.findLast((event) => event.kind === 'syslog' || (event.kind !== 'stall' && stageOf(event))) ??
    started
  const recorded = later.some(({ kind, seq }) => kind === 'stall' && seq > last.seq)
  const step = worker ? 'worker' : 'activity'
  return { ...STEPS[step], step, patience, since: last.at, recorded }
}

function stepAfter(last: MachineEvent, offer: MachineEvent | undefined): StepName | undefined {
  const fields = fieldsOf(last)
  switch (last.kind) {
    case 'power':
      return fields.netboot === false ? undefined : 'dhcp'
    case 'offer':
      return fields.type === 'proxy-offer' ? 'proxy' : 'request'
    case 'lease': {
      const { file, trouble } = bootOfferOf(offer) ?? {}
      if (file === undefined) return trouble && 'file'
      return /^https?:/.test(file) ? 'http' : 'tftp'
    }
    case 'loader':
      return fields.file?.startsWith('grub-sb/') ? 'grub' : 'ipxe'
    case 'script':
      return 'chain'
    case 'menu':
    case 'started':
      return isCell(fields.selected ?? fields.cell) ? 'cell' : undefined
    default:
      return undefined
  }
}

/** A switch may take many minutes over an image, and says nothing meanwhile. */
function switchStepAfter(last: MachineEvent, offer: MachineEvent | undefined): StepName | undefined {
  if (last.kind === 'offer') return 'request'
  if (last.kind === 'lease') return bootOfferOf(offer)?.file ? 'firstFile' : undefined
  return fieldsOf(last).type === 'bootstrap' ? 'config' : undefined
}

function isCell(symbol: string | undefined): boolean {
  return symbol !== undefined && !symbol.startsWith('submenu-') && !BUILT_IN.some((own) => own === symbol)
}
