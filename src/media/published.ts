export interface PublishedImage {
  readonly url: string
  /** The publisher's list of checksums. */
  readonly checksums: string
  /** Its name in media/. */
  readonly file: string
}

function published(file: string, folder: string, image: string, list: string): PublishedImage {
  return { file, url: `${folder}/${image}`, checksums: `${folder}/${list}` }
}

/** What `media add` knows by name. Untried: none of them has been downloaded or booted with Zygote. */
export const PUBLISHED: ReadonlyMap<string, PublishedImage> = new Map(
  Object.entries({
    // "generic" has the drivers for real hardware, which "genericcloud" lacks.
    'debian-13': published(
      'debian-13.qcow2',
      'https://cloud.debian.org/images/cloud/trixie/latest',
      'debian-13-generic-amd64.qcow2',
      'SHA512SUMS',
    ),
    'ubuntu-24.04': published(
      'ubuntu-24.04.img',
      'https://cloud-images.ubuntu.com/releases/noble/release',
      'ubuntu-24.04-server-cloudimg-amd64.img',
      'SHA256SUMS',
    ),
    'almalinux-9': published(
      'almalinux-9.qcow2',
      'https://repo.almalinux.org/almalinux/9/cloud/x86_64/images',
      'AlmaLinux-9-GenericCloud-latest.x86_64.qcow2',
      'CHECKSUM',
    ),
  }),
)
