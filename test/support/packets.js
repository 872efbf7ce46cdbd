// DHCP packets, written from RFC 2131 and sharing nothing with the server's codec.

export const TYPE = { discover: 1, offer: 2, request: 3, decline: 4, ack: 5, nak: 6, release: 7, inform: 8 }

export const ip = (text) => Buffer.from(text.split('.').map(Number))
export const hex = (text) => Buffer.from(text.replace(/[\s:]/g, ''), 'hex')

/** Code, length, value. */
export const tlv = (code, value) =>
  Buffer.concat([Buffer.of(code, Buffer.from(value).length), Buffer.from(value)])

let lastXid = 0x1000

/** `options` maps codes to text or bytes. `tail` is raw bytes after them; `sname` and `file` are raw fields. */
export function buildDhcp({
  type = 'discover',
  mac,
  xid = ++lastXid,
  flags = 0,
  ciaddr,
  giaddr,
  options = {},
  tail,
  sname,
  file,
}) {
  const head = Buffer.alloc(240)
  head.set([1, 1, 6])
  head.writeUInt32BE(xid, 4)
  head.writeUInt16BE(flags, 10)
  for (const [at, value] of [
    [12, ciaddr && ip(ciaddr)],
    [24, giaddr && ip(giaddr)],
    [28, hex(mac)],
    [44, sname],
    [108, file],
    [236, hex('63825363')],
  ]) {
    if (value) head.set(value, at)
  }
  const body = Object.entries(options).map(([code, value]) => tlv(Number(code), value))
  return Buffer.concat([
    head,
    ...(type ? [tlv(53, [TYPE[type]])] : []),
    ...body,
    tail ?? Buffer.alloc(0),
    Buffer.of(255),
  ])
}

export function parseDhcp(bytes) {
  const address = (at) => bytes.subarray(at, at + 4).join('.')
  const [options, order] = [{}, []]
  const read = (start, end) => {
    for (let at = start; at < end && bytes[at] !== 255; at += bytes[at] === 0 ? 1 : 2 + bytes[at + 1]) {
      order.push(bytes[at])
      if (bytes[at] !== 0)
        options[bytes[at]] = Buffer.concat([
          options[bytes[at]] ?? Buffer.alloc(0),
          bytes.subarray(at + 2, at + 2 + bytes[at + 1]),
        ])
    }
  }
  read(240, bytes.length)
  if (options[52]?.[0] & 2) read(44, 108)
  return {
    bytes,
    op: bytes[0],
    type: Object.keys(TYPE).find((name) => TYPE[name] === options[53]?.[0]),
    xid: bytes.readUInt32BE(4),
    flags: bytes.readUInt16BE(10),
    ciaddr: address(12),
    yiaddr: address(16),
    siaddr: address(20),
    giaddr: address(24),
    mac: bytes.toString('hex', 28, 34).match(/../g).join(':'),
    file: bytes.toString('utf8', 108, 236).split('\0')[0],
    options,
    order,
    server: options[54]?.join('.'),
    text: (code) => options[code]?.toString(),
    hex: (code) => options[code]?.toString('hex'),
  }
}

/** What firmware of an architecture sends. */
export function pxe(arch, kind = 'PXEClient') {
  return { 60: `${kind}:Arch:${String(arch).padStart(5, '0')}:UNDI:003016`, 93: [arch >> 8, arch & 255] }
}

/** What iPXE sends: by default a build that has HTTP, bzImage and menus. */
export function ipxe(arch = 0, features = [0x13, 0x18, 0x27]) {
  return {
    ...pxe(arch),
    77: 'iPXE',
    175: Buffer.concat([tlv(0x15, [1]), ...features.map((code) => tlv(code, [1]))]),
  }
}
