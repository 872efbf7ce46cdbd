import { isParams, parseJson } from '../../base/params.js'
import { clientIdText, CODE } from '../dhcp-fields.js'
import type { Platform } from '../platform.js'
import { pythonScript } from '../python.js'

const ENTRY = 'ztp.json'
const REPORT = 'report.py'

// SONiC has no hook for failure, so a section of ours reads how those before it went.
const REPORT_SCRIPT = `
import json

from ztp.ZTPLib import getCfg

with open(getCfg("ztp-json")) as state:
    sections = sorted(item for item in json.load(state)["ztp"].items() if isinstance(item[1], dict))
for name, section in sections:
    if section.get("status") == "FAILED":
        fail("Section %s failed: %s" % (name, section.get("error", "no reason given")))
    if name.endswith("configdb-json") and section.get("status") == "SUCCESS":
        report(DONE_URL)
`

export const sonic: Platform = {
  name: 'sonic',
  title: 'SONiC',
  entry: ENTRY,
  knownBy: { option: 77, text: 'SONiC-ZTP' },
  resumes: true,
  scriptSign: /"ztp"\s*:/,
  headers: {
    serial: 'serial-number',
    product: 'product-name',
    baseMac: 'base-mac-address',
    version: 'sonic-version',
  },
  recognise(client) {
    const [maker, product, serial] = clientIdText(client)?.split('##') ?? []
    if (maker === 'SONiC') return { product, serial }
    return client.userClasses.includes('SONiC-ZTP') ? {} : undefined
  },
  dhcpOptions: ({ url }) => ({ target: url(ENTRY), options: [[CODE.bootFile, url(ENTRY)]] }),
  bootstrap({ configUrl, image: wanted, installed, url }) {
    // Given a version, the plugin sees for itself whether the installation took.
    const image = wanted ?? (installed?.version === undefined ? undefined : installed)
    // `show version` prints SONiC.202405.2, and the plugin wants SONiC-OS-202405.2.
    const version = image?.version?.replace(/^(SONiC(-OS-|\.))?/i, 'SONiC-OS-')
    const plugin = { url: { source: url(REPORT) } }
    // A section's name, less its number, selects the plugin. They run in the order of their names.
    const sections = Object.entries({
      ...(image && {
        firmware: { install: { url: { source: image.url }, version, 'set-default': true } },
        'report-firmware': { plugin, 'halt-on-failure': true },
      }),
      'configdb-json': { url: { source: configUrl } },
      // The new configuration may have cut the switch off from us, and is no worse for that.
      report: { plugin, 'ignore-result': true },
    }).map(([name, section], index) => [`0${index + 1}-${name}`, section] as const)
    return `${JSON.stringify({ ztp: Object.fromEntries(sections) }, null, 2)}\n`
  },
  report: {
    file: REPORT,
    script: (scriptParams) => pythonScript('#!/usr/bin/env python3', scriptParams, REPORT_SCRIPT),
  },
  // Not the parser's message, which quotes the text and with it perhaps a password.
  validate: (config) =>
    isParams(parseJson(config)) ? undefined : 'SONiC takes a config_db.json, and this is not a JSON object.',
}
