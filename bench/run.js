// `npm run bench [-- part...]`. Every server and client runs in a network namespace made for it.
import { spawnSync } from 'node:child_process'
import { cpus } from 'node:os'
import { closeAll, RUNS } from './measure.js'

const PARTS = [
  'boot',
  'dhcp',
  'dns',
  'tftp',
  'asset',
  'iso',
  'rack',
  'storm',
  'footprint',
  'reload',
  'install',
]
const TOOLS = [
  'ip',
  'qemu-system-x86_64',
  'dnsmasq',
  'nginx',
  'kea-dhcp4',
  'perfdhcp',
  'in.tftpd',
  'dnsperf',
  'curl',
  'xorriso',
]

const chosen = process.argv.length > 2 ? process.argv.slice(2) : PARTS
const unknown = chosen.find((part) => !PARTS.includes(part))
const lacking = TOOLS.filter((tool) => spawnSync('sh', ['-c', `command -v ${tool}`]).status !== 0)
if (unknown || lacking.length > 0 || process.getuid() !== 0) {
  const needs = `The benchmark needs ${['root', ...lacking].join(', ')}: run "sudo .ci/install-tools --bench", then "sudo npm run bench".`
  console.error(unknown ? `There is no part "${unknown}". The parts are ${PARTS.join(', ')}.` : needs)
  process.exit(2)
}

for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => closeAll().finally(() => process.exit(1)))
console.log(
  `${cpus().length} x ${cpus()[0].model}, Node.js ${process.version}. Medians of ${RUNS} runs; each run is in brackets.`,
)
for (const part of chosen) await (await import(`./${part}.js`)).default()
