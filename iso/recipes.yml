# How each family of ISO is recognised and booted. The first recipe that fits is used, and a site's own, in
# config/recipes.yml, come before these. docs/isos.md describes the keys.

proxmox:
  title: Proxmox
  kernel: boot/linux26
  initrd: boot/initrd.img
  attach: { proxmox.iso: '{iso}' }
  args: ramdisk_size=16777216 rw quiet splash=silent
  # The image is in memory twice while the initrd is unpacked, and the root file system may take only half.
  memory: 2GiB
  holds: [iso, iso]
  note: On UEFI it needs iPXE of 2023 or later, which can put the image into the initrd.

ubuntu:
  title: Ubuntu
  kernel: [casper/vmlinuz, casper/vmlinuz*]
  initrd: [casper/initrd, casper/initrd*]
  # Without cloud-config-url, cloud-init takes `url` for its configuration and downloads the image again.
  # Without root, the kernel lets the initramfs, which takes the download, have only half of the memory.
  args: boot=casper root=/dev/ram0 ramdisk_size=1500000 ip=dhcp url={iso} cloud-config-url=/dev/null
  memory: 1GiB
  holds: iso
  install: { with: autoinstall, has: casper/install-sources.yaml }

clonezilla:
  title: Clonezilla
  has: Clonezilla-Live-Version | live/Clonezilla-Live-Version
  <<: &live
    kernel: [live/vmlinuz, live/vmlinuz*]
    initrd: [live/initrd.img, live/initrd*]
    root: [live/filesystem.squashfs, live/*.squashfs]
    memory: 256MiB
    holds: root
  args: boot=live union=overlay username=user config components noswap ocs_live_run=ocs-live-general ocs_live_batch=no fetch={root}

gparted:
  title: GParted
  has: GParted-Live-Version | live/GParted-Live-Version
  <<: *live
  args: boot=live union=overlay username=user config components noswap fetch={root}

debian-live:
  title: Debian live
  <<: *live
  args: boot=live components fetch={root}

debian-installer:
  title: Debian installer
  method: debian-netboot
  has: dists/*/Release
  kernel: [install.*/vmlinuz, install/vmlinuz]
  # The image's list of packages is not signed.
  args: >-
    mirror/country=manual mirror/protocol=http mirror/http/hostname={host} mirror/http/directory={path}
    mirror/http/proxy= mirror/suite={suite} debian-installer/allow_unauthenticated=true
  memory: 512MiB
  install: { with: preseed }

coreos:
  title: CoreOS
  kernel: images/pxeboot/vmlinuz
  initrd: images/pxeboot/initrd.img
  root: images/pxeboot/rootfs.img
  args: coreos.live.rootfs_url={root} ignition.firstboot ignition.platform.id=metal
  memory: 2GiB

redhat:
  title: Red Hat family
  has: [.treeinfo, repodata/repomd.xml | */repodata/repomd.xml]
  <<: &dracut
    kernel: [images/pxeboot/vmlinuz, boot/*/loader/linux, isolinux/vmlinuz*]
    initrd: [images/pxeboot/initrd.img, boot/*/loader/initrd*, isolinux/initrd*]
  root: [images/install.img, LiveOS/squashfs.img]
  args: ip=dhcp inst.repo={tree}/
  memory: 3GiB
  install: { with: kickstart }

redhat-boot:
  title: Red Hat family, without packages
  <<: *dracut
  root: images/install.img
  args: ip=dhcp inst.stage2={tree}/
  memory: 3GiB
  note: The image has no packages, so the installer needs a repository.

# Newer Fedora live images have the same files as these, so only the label tells them apart.
suse-live:
  title: SUSE live or Agama
  label: ['*suse*', '*agama*', 'Install-*']
  has: LiveOS/squashfs.img
  <<: *dracut
  # KIWI's live images copy the ISO to a RAM disk, which is 2 GiB unless it is given a size.
  args: ip=dhcp rd.neednet=1 root=live:{iso} rd.live.image ramdisk_size={kib}
  memory: 1GiB
  holds: iso
  note: A SUSE live image from before mid-2025 cannot fetch itself over HTTP. Agama's can.

fedora-live:
  title: Fedora live (dracut)
  <<: *dracut
  root: LiveOS/squashfs.img
  # dracut 059 mounts no root from a plain squashfs unless it is told to use OverlayFS.
  args: ip=dhcp rd.neednet=1 root=live:{root} rd.live.image rd.live.overlay.overlayfs=1
  # Newer dracut stops unless this much is left beside the root.
  memory: 1GiB
  holds: root

suse:
  title: SUSE installer
  kernel: [boot/*/loader/linux, boot/*/linux]
  initrd: [boot/*/loader/initrd, boot/*/initrd]
  has: media.1 | boot/*/root
  args: netsetup=dhcp install={tree}/
  memory: 1GiB
  install: { with: autoyast, has: repodata/repomd.xml }

systemrescue:
  title: SystemRescue
  kernel: sysresccd/boot/*/vmlinuz
  initrd: sysresccd/boot/*/sysresccd.img
  root: sysresccd/*/airootfs.sfs
  args: ip=dhcp archisobasedir=sysresccd archiso_http_srv={tree}/ iomem=relaxed
  memory: 512MiB
  holds: root

arch:
  title: Arch
  kernel: ['*/boot/*/vmlinuz-linux', '*/boot/*/vmlinuz*']
  initrd: ['*/boot/*/initramfs-linux.img', '*/boot/*/initramfs*.img', '*/boot/*/archiso.img']
  root: ['*/*/airootfs.sfs', '*/*/airootfs.erofs']
  args: ip=dhcp archisobasedir={base} archiso_http_srv={tree}/
  # archiso downloads the root into memory, and then copies it there.
  memory: 256MiB
  holds: [root, root]

alpine:
  title: Alpine
  has: apks
  kernel: boot/vmlinuz-*
  initrd: boot/initramfs-*
  root: boot/modloop-*
  args: ip=dhcp modules=loop,squashfs alpine_repo={tree}/apks modloop={root}
  memory: 256MiB
  holds: root
  note: The initramfs in Alpine's ISO has a network driver only for virtio, and older ones lack DHCP. Other machines need Alpine's netboot files.

talos:
  title: Talos
  kernel: boot/vmlinuz
  initrd: boot/initramfs.xz
  args: talos.platform=metal init_on_alloc=1 slab_nomerge pti=on
  memory: 1GiB

flatcar:
  title: Flatcar
  kernel: flatcar/vmlinuz
  initrd: flatcar/cpio.gz
  args: flatcar.first_boot=1 flatcar.autologin
  memory: 2GiB

# Its BIOS loader needs an emulated floppy. The EFI program is also a kernel that a BIOS can start.
memtest:
  title: Memtest86+
  label: MT86PLUS_*
  kernel: efi/boot/boot*.efi

esxi:
  title: VMware ESXi
  method: mboot
  has: b.b00
  kernel: efi/boot/boot*.efi
  root: [efi/boot/boot.cfg, boot.cfg]
  firmware: efi
  memory: 4GiB

winpe:
  title: Windows PE
  method: wimboot
  root: sources/boot.wim
  attach: { BCD: boot/bcd | efi/microsoft/boot/bcd, boot.sdi: boot/boot.sdi, boot.wim: sources/boot.wim }
  memory: 512MiB
  holds: root
  note: Only Windows PE starts. Setup will not find the rest of the image.
