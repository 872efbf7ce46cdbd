import { formatSize } from '../base/size.js'
import { plural } from '../base/text.js'
import { formatDuration } from '../base/time.js'
import { doubtSentence } from './doubts.js'
import type { BootOffer, EventData, EventType, Level, WordedEvent } from './event.js'
import type { EventKind } from './kinds.js'
import { STEPS } from './steps.js'

type Wording = readonly [kind: EventKind, message: string, level?: Level]

const POWERED = { on: 'Powered on', cycle: 'Restarted', off: 'Powered off' }

/** Nothing reads these sentences but people, so they can be reworded freely. */
const WORDINGS: { readonly [Type in EventType]: (data: EventData<Type>) => Wording } = {
  new: () => ['new', 'First seen'],
  identified: ({ sku }) => ['note', `Identified as ${sku}`],
  offer: ({ ip, network, note, boot }) => [
    'offer',
    `Offered ${ip} on ${network}${note ? ` (${note})` : ''}${withFile(boot)}`,
    boot?.trouble && 'error',
  ],
  'proxy-offer': ({ port, boot }) => [
    'offer',
    `Answered ${port === 67 ? 'as proxy' : `on port ${port}`}${withFile(boot)}`,
  ],
  lease: ({ ip, ms }) => ['lease', `Leased ${ip} for ${formatDuration(ms)}`],
  release: ({ ip }) => ['release', `Released ${ip}`],
  decline: ({ ip }) => [
    'refusal',
    `Declined ${ip} because another device uses it; it is in quarantine`,
    'warn',
  ],
  nak: ({ reason }) => ['refusal', `Refused its request: ${reason}`],
  'pool-full': ({ reason }) => ['refusal', `No offer: ${reason}`, 'error'],
  'no-loader': ({ reason }) => ['refusal', reason, 'error'],
  ignored: ({ firmware }) => [
    'note',
    `Ignored ${firmware}: no host, rule or queue names it, and boot.unknown is ignore`,
  ],
  'switch-ignored': ({ platform }) => [
    'note',
    `Left this ${platform} switch to the address server, because switches take nothing from a proxy`,
  ],
  transfer: ({ file, by, loader, bytes, ms, resent }) => [
    loader ? 'loader' : 'download',
    `Fetched ${file} by ${by} (${amount(bytes, ms)}${resent ? `, ${plural(resent, 'packet')} sent again` : ''})`,
  ],
  'tftp-failed': ({ file, reason }) => ['error', `TFTP of ${file} failed: ${reason}`, 'warn'],
  'http-failed': ({ file, bytes, ms }) => [
    'error',
    `The download of ${file} by HTTP broke off after ${amount(bytes, ms)}`,
    'warn',
  ],
  'entry-script': () => ['script', 'Fetched the entry script'],
  'secure-boot': ({ on }) => [
    'note',
    on
      ? 'Its last loader never started, as under Secure Boot, so it gets a signed one from now on'
      : 'Secure Boot is off, so it gets the ordinary loader again',
  ],
  'loader-failed': () => ['note', 'Its last loader never started, so it gets another if there is one'],
  redirect: ({ file }) => ['download', `Sent to another server for ${file}`],
  bootstrap: ({ cell, file, reason }) => [
    'script',
    `Rendered the bootstrap for ${cell} as ${file}: ${reason}`,
  ],
  'site-bootstrap': ({ template, file, reason }) => [
    'script',
    `Rendered ${template}${file ? ` as ${file}` : ''}${detail(reason)}`,
  ],
  menu: ({ selected, reason }) => [
    'menu',
    `${selected === undefined ? 'Showed the menu' : `Sent to ${selected}`}: ${reason}`,
  ],
  'local-disk': ({ grub }) =>
    grub
      ? ['note', 'Went on to its local disk']
      : [
          'note',
          'Went on to its local disk without GRUB, which can hang or take minutes. Run `zygote loaders install --grub`',
          'warn',
        ],
  'no-local-disk': () => ['note', 'It has nothing to boot on its disks', 'warn'],
  cell: ({ template, status }) => [
    'cell',
    `Rendered ${template}${status === 200 ? '' : ` with status ${status}`}`,
  ],
  'job-queued': ({ job, cell }) => ['queued', `Queued job ${job} (${cell})`],
  'job-removed': ({ job, cell }) => ['queue', `Removed job ${job} (${cell})`],
  'job-retried': ({ job, cell }) => ['queue', `Will retry job ${job} (${cell})`],
  'job-skipped': ({ job, cell }) => ['queue', `Skipped job ${job} (${cell})`],
  'job-assigned': ({ job, cell }) => ['queue', `Assigned job ${job} (${cell}) to this machine`],
  'job-waiting': (waiting) => ['note', doubtSentence(waiting), 'warn'],
  'job-started': ({ job, cell, attempt, attempts = 0 }) => [
    'started',
    `Started job ${job} (${cell})${attempt ? `, attempt ${attempt} of ${attempts}` : ''}`,
  ],
  'job-ended'({ job, cell, outcome, message }) {
    const what = `job ${job} (${cell})${detail(message).replace(/\.?\s*$/, '')}`
    const held = 'The queue is held until `zygote queue retry` or `zygote queue skip`'
    return outcome === 'done' ? ['done', `Finished ${what}`] : ['failed', `Failed ${what}. ${held}`, 'error']
  },
  report({ outcome, message, result }) {
    const text = `Reported ${outcome}${detail([message, result].filter(Boolean).join(' '))}`
    return outcome === 'done' ? ['note', text] : ['error', text, 'error']
  },
  'late-report': ({ outcome, message }) => [
    'note',
    `Will be marked ${outcome} once that can be stored${detail(message)}`,
    'warn',
  ],
  'shared-serial': ({ mac, others }) => [
    'note',
    `${mac} shares its serial with ${others.join(', ')}; name these machines by MAC`,
    'warn',
  ],
  // As log lines these are kept apart, and so never push a boot out of the history.
  output: ({ text }) => ['syslog', text],
  progress: ({ percent, text }) => ['syslog', `${percent}%${detail(text)}`],
  alive: () => ['syslog', 'The worker is still at its job'],
  forgotten: () => ['note', 'Forgotten, with its history'],
  merged: ({ old }) => ['note', `Merged: this machine is ${old} too`],
  stall: ({ step }) => ['stall', `Stalled: ${STEPS[step].symptom}. Usually ${STEPS[step].cause}.`, 'warn'],
  redfish: ({ action, resets, netboot }) => [
    action === 'off' ? 'off' : 'power',
    `${POWERED[action]} by Redfish (${resets.join(', ')})${netboot ? ', to boot from the network once' : ''}`,
  ],
  ipmi: ({ action, mode }) => [
    action === 'off' ? 'off' : 'power',
    `${POWERED[action]} by IPMI${mode ? `, to boot from the network once, in ${mode.toUpperCase()} mode` : ''}`,
  ],
  wake: ({ macs, networks }) => ['power', `Sent Wake-on-LAN to ${macs.join(', ')} on ${networks.join(', ')}`],
  syslog: ({ text, level }) => ['syslog', text, level],
  note: ({ text, level }) => ['note', text, level],
  error: ({ text }) => ['error', text, 'error'],
}

export function worded<Type extends EventType>(data: EventData<Type>): WordedEvent {
  const [kind, message, level] = WORDINGS[data.type as Type](data)
  return { data: data as EventData, kind, message, level }
}

function withFile(boot: BootOffer | undefined): string {
  if (!boot) return ''
  return boot.file === undefined ? `, but ${boot.reason}` : ` with ${boot.file}, to ${boot.reason}`
}

function amount(bytes: number, ms: number): string {
  return `${formatSize(bytes)} in ${formatDuration(ms)}`
}

function detail(text: string | undefined): string {
  return text ? `: ${text}` : ''
}
