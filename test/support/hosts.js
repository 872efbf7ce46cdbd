// Sites that list hosts.
import { formatIpv4 } from '../../dist/net/ipv4.js'
import { formatProblem } from '../../dist/site/problems.js'
import { sitePaths } from '../../dist/site/paths.js'
import { readSite } from '../../dist/site/site.js'
import { makeSite } from './site.js'

/** The hosts in these files of config/, each without its empty fields, and the problems as they are printed. */
export function readHosts(t, files) {
  const inConfig = Object.entries(files).map(([name, content]) => [`config/${name}`, content])
  const { site, problems } = readSite(sitePaths({ dir: makeSite(t, Object.fromEntries(inConfig)) }))
  const hosts = site.hosts.all.map((host) => {
    const shown = { ...host, ip: host.ip && formatIpv4(host.ip), place: undefined, options: undefined }
    return Object.fromEntries(
      Object.entries(shown).filter(([, value]) => value && Object.keys(value).length > 0),
    )
  })
  return { hosts, problems: problems.all.map((problem) => `${problem.severity} ${formatProblem(problem)}`) }
}

/** Name, MAC, serial and address. */
export function manyHosts(count) {
  return Array.from({ length: count }, (_, n) => [
    `n${n}`,
    (0x525400000000 + n).toString(16).replace(/..(?!$)/g, '$&:'),
    `S${n}`,
    formatIpv4(0x0a000001 + n),
  ])
}

export const asCsv = (hosts) => `name,mac,serial,ip\n${hosts.map((host) => `${host.join()}\n`).join('')}`

export const asYaml = (hosts) =>
  `hosts:\n${hosts.map(([name, mac, serial, ip]) => `- { name: ${name}, mac: '${mac}', serial: ${serial}, ip: ${ip} }\n`).join('')}`
