// A rack of simulated Dells with inventories, for the tests of selecting, adopting and reading results.
import { callback, CELLS, dell, historySite } from './history-site.js'

export const RACK = {
  ...CELLS,
  'config/cells.yml': `index:
  cells:
    burnin: { until: done, menu: { label: Burn in the processor }, args: { hours: 4, password_hash: $6$hash } }
    inventory: { until: done, delegate: burnin }
    install: { args: { ssh_key: } }
    rescue: { files: { rescue/linux: { path: /absent } } }
`,
  'cells/rescue/boot.njk': '#!ipxe\n',
}

export const server = (n) => ({ ...dell(n), product: 'PowerEdge R650' })

/** As cells/run/inventory.njk reports it. Machine 7 lacks a module, 13 a disk, and 21 has old firmware. */
export function inventory(n) {
  const modules = Array.from({ length: n === 7 ? 7 : 8 }, (_, at) => ({
    slot: `A${at}`,
    size: '32 GB',
    type: 'DDR4',
  }))
  const disks = ['sda', 'sdb'].slice(0, n === 13 ? 1 : 2)
  return {
    format: 1,
    system: { manufacturer: 'Dell Inc.', product: 'PowerEdge R650', serial: `CN${n}`, uuid: null },
    firmware: {
      type: 'efi',
      secure_boot: false,
      vendor: 'Dell Inc.',
      version: n === 21 ? '1.6.5' : '1.13.2',
    },
    cpu: { model: 'Intel(R) Xeon(R) Gold 6326', sockets: 2, cores: 32, threads: 64 },
    // Twins never have quite the same.
    memory: { bytes: (modules.length * 32 - 4) * 2 ** 30 - n * 4096, modules },
    nics: [
      {
        name: 'eth0',
        mac: dell(n).mac,
        driver: 'ice',
        mbps: 25000,
        lldp: { system: 'leaf-1', port: `Ethernet${n}` },
      },
    ],
    disks: disks.map((name) => ({
      name,
      bytes: 960_197_124_096,
      model: 'MZ7L3960',
      serial: `S${n}${name}`,
      smart: 'passed',
    })),
    bmc: null,
    storage_controllers: [],
  }
}

export const upTo = (count) => Array.from({ length: count }, (_, at) => at + 1)

/** Hosts node-1 and on, listed by serial. The first twenty are in rack4. */
export function hostsCsv(count) {
  const rows = upTo(count).map((n) => `node-${n},CN${n},${n <= 20 ? 'rack4' : 'rack5'},U${n}\n`)
  return `name,serial,tags,Shelf\n${rows.join('')}`
}

/** A server in this process that has seen `count` machines. The first `reported` have sent an inventory. */
export async function rackSite(t, count, files = {}, reported = 0) {
  const site = await historySite(t, { ...RACK, ...files })
  for (const n of upTo(count)) {
    await site.chain(server(n), { localAddress: `127.0.1.${n}` })
    if (n > reported) continue
    await site.queue(`cn${n}`, 'inventory')
    const { cell } = await site.boot(server(n), { localAddress: `127.0.1.${n}` })
    await site.post(callback(cell.text, 'done'), { json: { result: inventory(n) } })
  }
  return Object.assign(site, {
    set: (name, json) => site.post(`/api/machines/${encodeURIComponent(name)}/host`, { json }),
    select: (...where) =>
      site.get(`/api/selection?${new URLSearchParams(where.map((one) => ['where', one]))}`),
  })
}
