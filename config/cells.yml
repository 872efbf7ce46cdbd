# docs/starter-cells.md describes these cells. `zygote assets fetch <cell>` gets a cell's files.

# For every unattended install. There is no default password: none starts until one of these two is set,
# here, on a host or on the job.
login: &login
  ssh_key: # the text of a .pub file, or a list of them
  password_hash: # from `openssl passwd -6`, in single quotes

# Each file is copied from its path if that exists, and downloaded if not.
debian_installer: &debian_installer
  debian/linux:
    path: /usr/lib/debian-installer/images/12/amd64/text/debian-installer/amd64/linux
    url: https://deb.debian.org/debian/dists/bookworm/main/installer-amd64/current/images/netboot/debian-installer/amd64/linux
    checksums: &debian_sums https://deb.debian.org/debian/dists/bookworm/main/installer-amd64/current/images/SHA256SUMS
  debian/initrd.gz:
    path: /usr/lib/debian-installer/images/12/amd64/text/debian-installer/amd64/initrd.gz
    url: https://deb.debian.org/debian/dists/bookworm/main/installer-amd64/current/images/netboot/debian-installer/amd64/initrd.gz
    checksums: *debian_sums

index:
  timeout: 30
  cells:
    hello:
      menu: { class: util, label: Say hello and reboot }
      args: { message: Edit this file and boot again; there is nothing to restart. }

    debian:
      menu:
        class: os
        label: Debian 12
        submenu:
          interactive: { label: Interactive installer }
          unattended:
            label: Unattended install (erases a disk)
            action: unattended
            until: done
            stall_after: 15m
      args: { <<: *login }
      cached_mirrors: { debian: 'https://deb.debian.org/debian' }
      files: *debian_installer

    debian13:
      delegate: debian
      menu:
        class: os
        label: Debian 13
        submenu:
          interactive: { label: Interactive installer }
          unattended:
            label: Unattended install (erases a disk)
            action: unattended
            until: done
            stall_after: 15m
      args: { <<: *login, suite: trixie, images: debian13 }
      files:
        debian13/linux:
          path: /usr/lib/debian-installer/images/13/amd64/text/debian-installer/amd64/linux
          url: https://deb.debian.org/debian/dists/trixie/main/installer-amd64/current/images/netboot/debian-installer/amd64/linux
          checksums: &debian13_sums https://deb.debian.org/debian/dists/trixie/main/installer-amd64/current/images/SHA256SUMS
        debian13/initrd.gz:
          path: /usr/lib/debian-installer/images/13/amd64/text/debian-installer/amd64/initrd.gz
          url: https://deb.debian.org/debian/dists/trixie/main/installer-amd64/current/images/netboot/debian-installer/amd64/initrd.gz
          checksums: *debian13_sums

    ubuntu:
      menu: { class: os, label: 'Ubuntu Server 24.04, unattended (erases a disk)' }
      until: done
      stall_after: 30m
      args: { <<: *login }
      cached_mirrors: { ubuntu: 'http://archive.ubuntu.com/ubuntu' }
      files:
        ubuntu/server.iso:
          url: https://releases.ubuntu.com/24.04/ubuntu-24.04.4-live-server-amd64.iso
          checksums: https://releases.ubuntu.com/24.04/SHA256SUMS

    kickstart:
      menu: { class: os, label: 'AlmaLinux 9, unattended (erases a disk)' }
      until: done
      stall_after: 15m
      cached_mirrors: { almalinux: 'https://repo.almalinux.org/almalinux' }
      args:
        <<: *login
        system: AlmaLinux
        images: almalinux
        repo: /upstream/almalinux/9/BaseOS/x86_64/os
      files:
        almalinux/vmlinuz:
          url: https://repo.almalinux.org/almalinux/9/BaseOS/x86_64/os/images/pxeboot/vmlinuz
          checksums: &almalinux_sums https://repo.almalinux.org/almalinux/9/BaseOS/x86_64/os/.treeinfo
        almalinux/initrd.img:
          url: https://repo.almalinux.org/almalinux/9/BaseOS/x86_64/os/images/pxeboot/initrd.img
          checksums: *almalinux_sums

    memtest:
      menu: { class: util, label: Test the memory with memtest86+ }
      files:
        memtest/memtest.bin:
          path: [/boot/memtest86+x64.bin, /boot/memtest86+/memtest.bin]
          hint: &memtest Install the package memtest86+, or copy its 64-bit binaries from memtest.org into assets/memtest/.
        memtest/memtest.efi:
          path: [/boot/memtest86+x64.efi, /boot/memtest86+/memtest.efi]
          hint: *memtest

    # These run on the worker: `zygote assets fetch worker`. docs/worker.md says how to add your own.
    run:
      worker: true
      args: { script: run/inventory }

    inventory:
      delegate: run
      menu: { class: util, label: Report a hardware inventory }
      args: { script: run/inventory, lldp_seconds: 31 }

    burn-in:
      worker: true
      menu: { class: util, label: 'Burn in the processor, memory and disks' }
      args: { seconds: 3600 }

    wipe:
      worker: true
      menu: { class: util, label: Wipe a disk }
      args: { method: quick, disk: null }

    # Another name for `run`.
    run-with-disks:
      delegate: run
      args: { script: run/inventory }

    # docs/images.md describes this one. To have it in the menu, give it `menu` and the arg `image`.
    image:
      worker: true
      args: { <<: *login, image: null, disk: null }

    # For queues, hosts and rules. The menu has an entry of its own for this.
    local: {}
