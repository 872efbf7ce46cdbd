import { textOf } from '../base/params.js'
import type { Clock } from '../base/time.js'
import type { BootPlan } from '../boot/decide.js'
import { doubtSentences } from '../events/doubts.js'
import { OWN_LABELS, type Entry, type Submenu } from '../site/catalogue.js'
import { menuMark, missingFilesSentence } from '../site/needed-files.js'
import type { CurrentSite, Site } from '../site/site.js'
import { echo, ipxeText } from './ipxe-text.js'

const MENU = `${OWN_LABELS}menu`
const FAILED = `${OWN_LABELS}failed`
const PAUSE = `${OWN_LABELS}pause`

// Stand-ins for the two things that differ between machines. Text cannot hold control characters.
const URL = '\x01'
const TOKEN = '\x02'

const HEADINGS: ReadonlyMap<string, string> = new Map([
  ['os', 'Operating systems'],
  ['util', 'Tools and utilities'],
])

/** Plain `exit` loops on some Dell BIOSes, and `exit 0` opens firmware setup on some UEFI servers. */
const LOCAL_BOOT = {
  bios: `sanboot --no-describe --drive 0x80 ||\nchain --autofree ${URL}/local/${TOKEN}/none`,
  efi: `chain --autofree ${URL}/local/${TOKEN}/\${buildarch} ||\nexit 1`,
}

/** How soon a file that has been fetched stops being marked as missing. */
const RECHECK_FILES_MS = 500

/** 80 columns, less the menu's margins and the mark before a notice. */
const CONSOLE_WIDTH = 72

/** A machine that has just been installed is only passing through on the way to its disk. */
const BRIEF_MENU_MS = 2000

interface Prepared {
  readonly site: Site
  readonly at: number
  readonly url: string
  /** To be joined by the token. */
  readonly parts: readonly string[]
}

/** Makes the script that /chain returns. All but its first lines is the same for every machine, and is made once. */
export class Menus {
  private prepared: Prepared | undefined

  constructor(
    private readonly site: CurrentSite,
    private readonly clock: Clock,
  ) {}

  render(plan: BootPlan, url: string): string {
    const { boot } = plan.caller
    const notices = menuNotices(plan)
    const site = this.site()
    let { prepared } = this
    if (
      prepared?.site !== site ||
      prepared.url !== url ||
      Math.abs(this.clock() - prepared.at) > RECHECK_FILES_MS
    ) {
      prepared = this.prepared = {
        site,
        url,
        at: this.clock(),
        parts: body(site).split(URL).join(url).split(TOKEN),
      }
    }
    const jump =
      boot.selected !== undefined && site.catalogue.choices.has(boot.selected)
        ? `goto ${boot.selected}\n`
        : ''
    const warnings = notices.map((notice) => `item --gap -- ! ${ipxeText(notice)}\n`).join('')
    return `#!ipxe
set menu-timeout ${menuTimeout(site, plan)}
${jump && notices.map(echo).join('')}${jump}
:${MENU}
menu ${ipxeText(menuTitle(plan))}
${warnings}${prepared.parts.join(boot.token)}`
  }
}

export function menuTitle({ caller: { boot } }: BootPlan): string {
  const name = (key: string): string => textOf(boot.changes?.[key] ?? boot.request[key]) || 'unknown'
  return `Boot menu for ${name('sku')} at ${name('ip')}`
}

export function menuNotices({ notices, doubts, waiting }: BootPlan): string[] {
  return [
    ...notices.flatMap((notice) => (doubts?.includes(notice) ? consoleLines(notice) : notice)),
    ...waiting.slice(0, 1).flatMap(doubtSentences).flatMap(consoleLines),
  ]
}

/** In milliseconds. With 0 the menu waits for a key. */
export function menuTimeout({ catalogue }: Site, { afterLastJob }: BootPlan): number {
  return Math.round(afterLastJob ? Math.min(catalogue.timeout, BRIEF_MENU_MS) : catalogue.timeout)
}

/** A menu cuts off a line that is wider than the screen. A command stays on one line, so that it can be copied. */
function consoleLines(text: string): string[] {
  const lines: string[] = []
  for (const word of text.match(/`[^`]*`\S*|\S+/g) ?? []) {
    const line = `${lines.at(-1) ?? ''} ${word}`.trimStart()
    if (lines.length === 0 || line.length > CONSOLE_WIDTH) lines.push(word)
    else lines[lines.length - 1] = line
  }
  return lines
}

/** The path and query that an entry chains to, ready for one more parameter. */
export function entryPath({ folder, action, cell, entry }: Entry): string {
  const query = `${entry === undefined ? '' : `entry=${encodeURIComponent(entry)}&`}${cell === folder ? '' : `delegated=${encodeURIComponent(cell)}&`}`
  return `/cell/${`${folder}/${action}`.split('/').map(encodeURIComponent).join('/')}?${query}`
}

function body(site: Site): string {
  const { catalogue, settings } = site
  const missing = new Map(catalogue.entries().map((entry) => [entry, missingFilesSentence(site, entry)]))
  const item = (choice: Entry | Submenu, keys: Set<string>): string => {
    const key = hotKey(choice, keys)
    const note = choice.kind === 'submenu' ? ' ...' : missing.get(choice) ? menuMark(site, choice) : ''
    return `item ${key ? `--key ${key} ` : ''}${choice.symbol} [${key ?? ' '}] ${ipxeText(choice.label + note)}`
  }

  const keys = new Set(['c', 'x'])
  const sections = [...catalogue.sections].flatMap(([name, choices]) =>
    choices.length > 0
      ? [
          `item --gap -- ${ipxeText(HEADINGS.get(name) ?? name)}`,
          ...choices.map((choice) => item(choice, keys)),
          'item --gap',
        ]
      : [],
  )
  const labels = [...catalogue.choices.values()].flatMap((choice) => {
    if (choice.kind === 'built-in') return []
    if (choice.kind === 'entry') return [entryLines(choice, missing.get(choice))]
    const own = new Set<string>()
    return [
      submenuLines(
        choice,
        choice.entries.map((entry) => item(entry, own)),
      ),
    ]
  })
  const { bios = LOCAL_BOOT.bios, efi = LOCAL_BOOT.efi } = settings.boot.local

  return `${[...sections, ''].join('\n')}item --gap -- Advanced
item --key c config [c] Configure iPXE settings
item shell [ ] Drop to the iPXE shell
item reboot [ ] Reboot
item --key x exit [x] Boot from the local disk
choose --timeout \${menu-timeout} --default exit selected || goto shell
set menu-timeout 0
goto \${selected}

${labels.join('')}:${FAILED}
chain --autofree ${URL}/job/${TOKEN}/fail?from=ipxe&errno=\${errno} ||
imgfree ||
:${PAUSE}
prompt --timeout 10000 Press a key for the menu ||
goto ${MENU}

:shell
echo Type exit to go back to the menu
shell ||
set menu-timeout 0
goto ${MENU}

:config
config ||
goto ${MENU}

:reboot
reboot

:exit
iseq \${platform} efi && goto ${OWN_LABELS}efi ||
${bios} ||
exit
:${OWN_LABELS}efi
${efi}
`
}

/** Without --replace, so that a cell that fails comes back here and can be reported. */
function entryLines(entry: Entry, missing: string | undefined): string {
  if (missing !== undefined) return `:${entry.symbol}\n${echo(missing)}goto ${PAUSE}\n\n`
  return `:${entry.symbol}\nchain --autofree ${URL}${entryPath(entry)}boot=${TOKEN} || goto ${FAILED}\ngoto exit\n\n`
}

function submenuLines({ symbol, label }: Submenu, items: readonly string[]): string {
  return `:${symbol}
menu ${label.startsWith('-') ? '-- ' : ''}${ipxeText(label)}
${items.join('\n')}
item --gap
item --key 0x08 ${MENU} [Backspace] Back
choose selected || goto ${MENU}
goto \${selected}

`
}

/** The first letter or digit of the name that no earlier item has taken. */
export function hotKey(choice: Entry | Submenu, taken: Set<string>): string | undefined {
  const key = (choice.kind === 'entry' ? (choice.entry ?? choice.cell) : choice.cell)
    .toLowerCase()
    .match(/[a-z0-9]/g)
    ?.find((letter) => !taken.has(letter))
  if (key !== undefined) taken.add(key)
  return key
}
