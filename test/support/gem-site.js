// A site as users of the Ruby gem write it, and a machine to boot on it.

export const SITE = {
  'config/cells.yml': `
index:
  timeout: 30
  cells:
    linux:
      delegate: live
      flavour: own key
      args: { console: ttyS0, suite: none }
      menu:
        class: os
        label: Linux installers
        submenu:
          debian: { label: "Debian, unattended", action: auto, args: { suite: stable } }
          dragon: { label: Old spelling, params: { suite: old } }
    burnin:
      menu: { class: util, label: Burn-in }
      args: { hours: 4 }
    bios: { action: flash, menu: { class: Firmware, label: "-BIOS \${x} ; reboot" } }
    cx: { menu: { class: Firmware, action: other, submenu: { one: } } }
    hidden:
`,
  'cells/live/auto.njk': '{{ opts | dump }}',
  'cells/live/boot.njk': '{{ opts | dump }}',
  'cells/burnin/boot.njk': '{{ opts | dump }}',
  'cells/folder/boot.njk': '#!ipxe\n',
}
export const DELL = {
  mac: '52:54:00:12:34:56',
  manufacturer: 'Dell Inc.',
  serial: 'SYS1',
  'board-serial': '.CN123.',
}
export const optsOf = ({ text }) => JSON.parse(text)
