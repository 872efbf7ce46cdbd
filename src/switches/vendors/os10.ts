import { CODE } from '../dhcp-fields.js'
import type { Platform } from '../platform.js'
import { shellScript } from '../shell.js'

const ENTRY = 'ztd.sh'
const REPORT = 'report.sh'

const SCRIPT = `
sudo os10_ztd_start.sh "$IMAGE_URL" "$CONFIG_URL" "$REPORT_URL" || fail "os10_ztd_start.sh ended with status $?"
`

export const os10: Platform = {
  name: 'os10',
  title: 'Dell OS10',
  manufacturer: 'Dell',
  entry: ENTRY,
  scriptSign: /^#!|os10_ztd_start/m,
  // Dell documents nothing by which to know it, so a host or rule must state the platform.
  recognise: () => undefined,
  dhcpOptions: ({ url }) => ({ target: url(ENTRY), options: [[CODE.os10Script, url(ENTRY)]] }),
  bootstrap: (scriptParams) => shellScript(scriptParams, SCRIPT, { REPORT_URL: scriptParams.url(REPORT) }),
  report: { file: REPORT, script: (scriptParams) => shellScript(scriptParams, 'report "$DONE_URL"') },
  // It needs both marks, Unix line ends, and no blank line in an empty first section.
  frame(config) {
    const text = config.replaceAll('\r\n', '\n')
    const [pre, post] = [/^# PRE-CONFIG/m.test(text), /^# POST-CONFIG/m.test(text)]
    const marked = pre
      ? `${text}${post ? '' : '\n# POST-CONFIG\n'}`
      : `# PRE-CONFIG\n${post ? '' : '# POST-CONFIG\n'}${text}`
    return marked.replace(/^\s*# PRE-CONFIG\s+(?=# POST-CONFIG)/, '# PRE-CONFIG\n')
  },
}
