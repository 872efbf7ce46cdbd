// What a file that is named as an ISO turns out to be.

const PACKED: Readonly<Record<string, string>> = {
  gzip: '\x1f\x8b',
  xz: '\xfd7zXZ',
  bzip2: 'BZh',
  zstd: '\x28\xb5\x2f\xfd',
  zip: 'PK\x03\x04',
  '7z': '7z\xbc\xaf',
}

/** Completes a sentence that starts with the file's name. `head` is its first bytes. */
export function notAnImage(head: Buffer): string {
  const text = head.toString('latin1')
  const [packer] = Object.entries(PACKED).find(([, magic]) => text.startsWith(magic)) ?? []
  if (packer !== undefined) return `is packed with ${packer}. Unpack it first.`
  if (/^(\xef\xbb\xbf)?\s*<(!|\?xml|html|head)/i.test(text))
    return 'is a web page, not an ISO. Download it again, by the link to the file itself.'
  return 'is not an ISO 9660 or UDF image, or has only begun to be copied.'
}
