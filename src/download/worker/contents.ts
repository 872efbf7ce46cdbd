// What the worker is made of. A change here rebuilds it at the next `zygote assets fetch worker`.

export const RELEASE = { suite: 'bookworm', architecture: 'amd64', components: ['main', 'non-free-firmware'] }
export const KERNEL = 'linux-image-amd64'

/** Programs by package. The worker downloads each, with its libraries, when a script first runs it. */
export const TOOLS: Readonly<Record<string, readonly string[]>> = {
  coreutils: ['dd', 'md5sum', 'sha256sum'],
  curl: ['curl'],
  dmidecode: ['dmidecode'],
  dosfstools: ['mkfs.fat'],
  e2fsprogs: ['e2fsck', 'resize2fs'],
  efibootmgr: ['efibootmgr'],
  ethtool: ['ethtool'],
  fdisk: ['sfdisk'],
  gdisk: ['sgdisk'],
  hdparm: ['hdparm'],
  ipmitool: ['ipmitool'],
  'kexec-tools': ['kexec'],
  mtools: ['mcopy', 'mformat'],
  openssl: ['openssl'],
  pciutils: ['lspci'],
  smartmontools: ['smartctl'],
  stressapptest: ['stressapptest'],
  tcpdump: ['tcpdump'],
  udev: ['udevadm'],
  'util-linux': ['blkdiscard', 'blkid', 'lsblk', 'wipefs'],
  wget: ['wget'],
  zstd: ['zstd'],
}

/** mtools does not start without FAT's code page. */
const CODE_PAGE = ['IBM850.so', 'gconv-modules', 'gconv-modules.d/gconv-modules-extra.conf'].map(
  (name) => `usr/lib/x86_64-linux-gnu/gconv/${name}`,
)

/** Other files of those packages that come with a program. */
export const TOOL_FILES: Readonly<Record<string, readonly string[]>> = {
  mcopy: CODE_PAGE,
  mformat: CODE_PAGE,
  udevadm: ['lib/udev/ata_id', 'lib/udev/scsi_id', 'lib/udev/rules.d/60-persistent-storage.rules'],
}

/** Of these packages, only the files that a driver names are taken. A mirror may lack them. */
export const FIRMWARE: readonly string[] = [
  'firmware-bnx2',
  'firmware-bnx2x',
  'firmware-misc-nonfree',
  'firmware-qlogic',
  'firmware-realtek',
]

/** Drivers in the initrd, by the start of their path: what it takes to reach the network, and a keyboard. */
export const EARLY_MODULES: readonly string[] = [
  'drivers/hid/hid-generic',
  'drivers/hid/usbhid/usbhid',
  'drivers/net/ethernet/',
  'drivers/net/hyperv/',
  'drivers/net/phy/',
  'drivers/net/usb/',
  'drivers/net/virtio_net',
  'drivers/net/vmxnet3/',
  'drivers/net/xen-netfront',
  'drivers/usb/host/',
  'drivers/virtio/virtio_pci',
]

/** Drivers that are downloaded when a device or the kernel asks for them. */
export const LATE_MODULES: readonly string[] = [
  'arch/x86/crypto/crc32c',
  'crypto/crc',
  'drivers/ata/',
  'drivers/block/loop',
  'drivers/block/virtio_blk',
  'drivers/block/xen-blkfront',
  'drivers/char/hw_random/virtio-rng',
  'drivers/char/ipmi/',
  'drivers/edac/',
  'drivers/message/fusion/',
  'drivers/mmc/',
  'drivers/nvme/host/nvme.',
  'drivers/pci/controller/',
  'drivers/scsi/',
  'drivers/usb/storage/',
  'fs/btrfs/',
  'fs/efivarfs/',
  'fs/ext4/',
  'fs/fat/',
  'fs/isofs/',
  'fs/nls/nls_ascii',
  'fs/nls/nls_cp437',
  'fs/nls/nls_utf8',
  'fs/xfs/',
]

/** Large folders that none of those depends on. They are not even unpacked. */
export const UNUSED_MODULES: readonly string[] = [
  'drivers/gpu/',
  'drivers/media/',
  'drivers/net/wireless/',
  'drivers/staging/',
  'sound/',
]
