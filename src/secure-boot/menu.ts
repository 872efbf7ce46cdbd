import type { BootPlan } from '../boot/decide.js'
import { hotKey, menuNotices, menuTimeout, menuTitle } from '../render/menu.js'
import type { Entry } from '../site/catalogue.js'
import { menuMark } from '../site/needed-files.js'
import type { Site } from '../site/site.js'
import { echo, menu, run, scriptPath, type MenuItem } from './grub-text.js'

/** GRUB's counterpart of the script that /chain returns. Submenus are laid out flat. */
export function grubMenu(site: Site, plan: BootPlan, localDisk: string): string {
  const { token, selected } = plan.caller.boot
  const start = ({ symbol }: Entry): string => run(scriptPath('cell', token, symbol))
  // GRUB has the first two for itself.
  const keys = new Set(['c', 'e', 'x'])
  const item = (entry: Entry, label: string): MenuItem => ({
    label: label + menuMark(site, entry),
    script: start(entry),
    hotkey: hotKey(entry, keys),
  })
  const notices = menuNotices(plan)
  const items: MenuItem[] = [
    ...[menuTitle(plan), ...notices.map((notice) => `! ${notice}`)].map((label) => ({ label, script: '' })),
    ...[...site.catalogue.sections.values()]
      .flat()
      .flatMap((choice) =>
        choice.kind === 'entry'
          ? item(choice, choice.label)
          : choice.entries.map((entry) => item(entry, `${choice.label}: ${entry.label}`)),
      ),
    { label: 'Reboot', script: 'reboot\n' },
    { label: 'Boot from the local disk', script: localDisk, hotkey: 'x' },
  ]
  const entry = site.catalogue.entry(selected)
  const jump = entry
    ? start(entry)
    : selected === 'exit'
      ? localDisk
      : selected === 'reboot'
        ? 'reboot\n'
        : ''
  return `${jump && notices.map(echo).join('')}${jump}${menu(items, items.length - 1, menuTimeout(site, plan))}`
}
