index:
  timeout: 30
  cells:
    hello:
      menu: { class: util, label: Say hello and reboot }
      args: { message: Edit this file and boot again; there is nothing to restart. }
