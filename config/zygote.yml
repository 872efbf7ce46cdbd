# Every key is optional; docs/configuration.md lists them all. `zygote check` finds mistakes.

# networks:
#   - interface: eth1
#     address: 192.168.77.1/24 # put on the interface if it is not there
#     mode: auto # full | proxy | off

# hosts:
#   - { name: bench-1, mac: "52:54:00:12:34:56", ip: 192.168.77.10, cell: hello }

# rules:
#   - match: { manufacturer: "Dell*" }
#     args: { console: ttyS1 }

boot:
  # snponly: false # always ipxe.efi, which has network drivers of its own
  unknown: menu # what a machine gets that no queue, host or rule names: menu | local | ignore
