import { MINUTE, SECOND } from '../base/time.js'

/** A step that should follow another, and what it usually means when it does not. */
export interface Step {
  /** Completes "Waiting for …". */
  readonly awaited: string
  readonly patience: number
  readonly symptom: string
  readonly cause: string
}

export const STEPS = {
  dhcp: {
    awaited: 'its first DHCP request',
    patience: 10 * MINUTE,
    symptom: 'it was powered on but never asked for an address',
    cause: 'it did not start, network boot is off in its firmware, or its cable leads to another network',
  },
  request: {
    awaited: 'it to request the address that it was offered',
    patience: 15 * SECOND,
    symptom: 'it was offered an address but never requested it',
    cause:
      "it took another DHCP server's offer, or ours does not reach it (a firewall, DHCP snooping or a relay). `zygote doctor` looks for other servers",
  },
  proxy: {
    awaited: 'it to get an address from the other DHCP server and fetch its boot file',
    patience: 45 * SECOND,
    symptom: 'it was told its boot file by proxy but never fetched it',
    cause:
      'the other DHCP server gave it no address or a boot file of its own, or a firewall blocks UDP 4011, TFTP or HTTP',
  },
  file: {
    awaited: 'a boot file that Zygote does not have',
    patience: 15 * SECOND,
    symptom: 'it got an address but no boot file',
    cause: 'the loader for its firmware is missing. `zygote loaders list` shows which are there',
  },
  tftp: {
    awaited: 'it to fetch its boot file by TFTP',
    patience: 30 * SECOND,
    symptom: 'it got an address but never fetched its boot file',
    cause: 'a firewall blocks TFTP (UDP 69). `zygote doctor` reads the firewall and tries a fetch',
  },
  http: {
    awaited: 'it to fetch its boot file by HTTP',
    patience: 45 * SECOND,
    symptom: 'it got an address but never fetched its boot file',
    cause:
      'a firewall blocks the HTTP port, or http.url or BOOT_SERVER names a host that it cannot reach or resolve',
  },
  ipxe: {
    awaited: 'iPXE to start and ask for an address',
    patience: 45 * SECOND,
    symptom: 'it fetched the loader but iPXE never came back',
    cause:
      'Secure Boot refused the loader (after `zygote loaders install`, its next try gets a signed one), this build of iPXE cannot drive the adapter (restart the machine, and it gets another), or the switch port is slow to forward (turn on PortFast)',
  },
  grub: {
    awaited: 'the shim to start GRUB, and GRUB to fetch its script',
    patience: 45 * SECOND,
    symptom: "it fetched Debian's signed loader but GRUB never came back",
    cause:
      "its firmware does not trust Microsoft's key for third parties or has revoked this shim, or another DHCP server does not name Zygote as the next server, which GRUB needs",
  },
  chain: {
    awaited: 'iPXE to say which machine it is',
    patience: 30 * SECOND,
    symptom: 'it fetched the entry script but never asked for its menu',
    cause:
      'http.url or BOOT_SERVER names a host that it cannot reach or resolve. Its console shows the error',
  },
  cell: {
    awaited: 'it to fetch its cell',
    patience: 30 * SECOND,
    symptom: 'it was sent to a cell but never fetched it',
    cause: 'it was switched off, or its iPXE could not run the menu script. Its console shows the error',
  },
  activity: {
    awaited: 'its job to log or fetch something more, or to report',
    // Each cell sets its own.
    patience: 15 * MINUTE,
    symptom: 'its job has logged and fetched nothing for a long time',
    cause:
      'an installer is waiting at an error or a question. Its last lines in the history, or its console, show which',
  },
  worker: {
    awaited: 'a sign of life from the worker',
    patience: 3 * MINUTE,
    symptom: 'the worker has fallen silent',
    cause:
      'the machine hung, lost power or lost its link, or the worker has no driver for its port. Its console shows which',
  },
  firstFile: {
    awaited: 'the switch to fetch its first file',
    patience: 5 * MINUTE,
    symptom: 'it got an address but never fetched its first file',
    cause:
      'it has a saved configuration or ZTP is off, or it cannot reach the HTTP or TFTP port. Its console shows which',
  },
  config: {
    awaited: 'its bootstrap to fetch the image or the configuration',
    patience: 15 * MINUTE,
    symptom: 'it fetched its bootstrap but never its configuration',
    cause: 'the switch refused the script, or the script failed. Its console or syslog shows which',
  },
} as const satisfies Record<string, Step>

export type StepName = keyof typeof STEPS

export const LEAST_PATIENCE: number = Math.min(...Object.values(STEPS).map(({ patience }) => patience))
