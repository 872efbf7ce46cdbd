import { randomBytes } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import fc from 'fast-check'
import t from 'tap'
import tftp from 'tftp'
import { loadSite } from '../../dist/site/site.js'
import { parseCidr } from '../../dist/net/ipv4.js'
import { createCore } from '../../dist/app/core.js'
import { EmbeddedStore } from '../../dist/store/embedded/embedded.js'
import { Blocks } from '../../dist/tftp/blocks.js'
import { decode } from '../../dist/tftp/codec.js'
import { TftpFiles } from '../../dist/tftp/files.js'
import { negotiate } from '../../dist/tftp/negotiate.js'
import { MOST_TRANSFERS, MOST_TRANSFERS_PER_CLIENT, TftpService } from '../../dist/tftp/service.js'
import { Transfer } from '../../dist/tftp/transfer.js'
import { matches, phrase } from '../support/match.js'
import { makeSite, memoryLog, until } from '../support/site.js'

t.setTimeout(120_000)
const DATA = randomBytes(70_000 * 8 + 3)
const FILES = {
  'assets/Dir/File.bin': DATA,
  'assets/even': Buffer.alloc(1024, 1),
  'assets/empty': '',
  'assets/text': 'a\nb\rc',
  'assets/start.elf': 'common',
  'assets/0123abcd/config.txt': 'own',
  'assets/.hidden': 'secret',
  'config/secret': 'secret',
  'cells/phone/config.njk': 'ip {{ params.ip }}\n',
  'cells/phone/broken.njk': '{{ nope }}',
  'cells/phone/code.js': '// secret\nexport default () => "made"',
}

async function tftpServer(t, files = {}) {
  const dir = makeSite(t, { ...FILES, ...files })
  const site = loadSite({ dir })
  const log = memoryLog()
  const core = createCore({ site: () => site, store: await EmbeddedStore.inMemory(), log, clock: Date.now })
  const service = new TftpService({ ...core, files: new TftpFiles(core), url: () => 'http://127.0.0.1:7000' })
  const port = await service.listen({ name: 'lo', cidr: parseCidr('127.0.0.1/8'), mtu: 1500 }, 0)
  t.teardown(() => service.close())

  async function client(address = '127.0.0.1') {
    const socket = createSocket('udp4')
    await once(socket.bind(0, address), 'listening')
    t.teardown(() => socket.close())
    const heard = []
    socket.on('message', (bytes, from) =>
      heard.push({
        op: bytes[1],
        number: bytes.readUInt16BE(2),
        data: bytes.subarray(4),
        size: bytes.length - 4,
        words: bytes.toString('latin1', 2).split('\0').slice(0, -1),
        port: from.port,
      }),
    )
    const self = {
      heard,
      send: (bytes, to = port) => socket.send(bytes, to, '127.0.0.1'),
      next: () => until('a TFTP packet', () => heard.shift()),
      read: (name, options = [], mode = 'octet') => (
        self.send(Buffer.from(`\0\x01${[name, mode, ...options].join('\0')}\0`, 'latin1')),
        self.next()
      ),
      ack: (number, to) => self.send(Buffer.of(0, 4, number >> 8, number & 255), to),
    }
    return self
  }
  return { dir, log, port, client, read: async (...args) => (await client()).read(...args) }
}

t.test('the tftp package fetches a file byte for byte, past block 65535', async (t) => {
  const { port, log, dir } = await tftpServer(t)
  for (const options of [
    { blockSize: 1468, windowSize: 1 },
    { blockSize: 8, windowSize: 16 },
  ]) {
    const client = tftp.createClient({ host: '127.0.0.1', port, ...options })
    await promisify(client.get).call(client, 'Dir/File.bin', join(dir, 'copy'))
    t.ok(DATA.equals(readFileSync(join(dir, 'copy'))))
  }
  await until('the log', () => log.has(/Fetched Dir\/File.bin by TFTP/))
})

t.test('only options that were asked for are acknowledged', async (t) => {
  const { read } = await tftpServer(t)
  matches(t, await read('even'), { op: 3, number: 1, size: 512 }, 'with none, DATA 1')
  t.same((await read('even', ['TSIZE', '0'])).words, ['tsize', '1024'])
  t.same((await read('even', ['blksize', '65464', 'timeout', '3', 'windowsize', '4', 'other', '1'])).words, [
    'blksize',
    '1468',
    'timeout',
    '3',
    'windowsize',
    '4',
  ])
  t.equal(
    (await read('even', ['blksize', '7', 'timeout', '256', 'windowsize', '0', '', ''])).op,
    3,
    'values out of range are ignored',
  )
  t.same(
    (await read('cell/phone/config', ['tsize', '0'])).words,
    ['tsize', '13'],
    'a generated file has a size too',
  )
  const capped = await tftpServer(t, { 'config/zygote.yml': 'tftp: { blksize: 1024 }' })
  t.same((await capped.read('even', ['blksize', '1468'])).words, ['blksize', '1024'])
})

t.test('a file ends with a short block, even an empty one', async (t) => {
  const server = await tftpServer(t)
  const client = await server.client()
  const { port } = await client.read('even', ['blksize', '1024', 'timeout', '255'])
  const sizes = []
  for (const block of [0, 1]) sizes.push((client.ack(block, port), await client.next()).data.length)
  t.same(sizes, [1024, 0])
  matches(t, await server.read('empty'), { op: 3, size: 0 })
  t.equal((await server.read('text', [], 'NETASCII')).data.toString(), 'a\r\nb\r\0c')
})

t.test("UEFI's size probe is no failure", async (t) => {
  const server = await tftpServer(t)
  const client = await server.client()
  client.send(Buffer.from('\0\x05\0\x08User aborted\0'), (await client.read('even', ['tsize', '0'])).port)
  await until('the log', () => server.log.has(/Asked for the size of even/))
  t.same(
    server.log.lines.filter(({ level }) => level !== 'debug'),
    [],
  )
  t.equal((await client.read('even')).op, 3)
})

t.test('a request that overtakes the end of its size probe is still answered', async (t) => {
  const client = await (await tftpServer(t)).client()
  const options = ['tsize', '0', 'timeout', '255']
  const probe = await client.read('even', options)
  const again = client.read('even', options)
  client.send(Buffer.from('\0\x05\0\x08\0'), probe.port)
  const { op, port } = await again
  t.same([op, port === probe.port], [6, false])
})

t.test('duplicate ACKs multiply nothing, and a stranger ends nothing', async (t) => {
  const server = await tftpServer(t)
  const [client, stranger] = [await server.client(), await server.client()]
  const { port } = await client.read('Dir/File.bin', ['timeout', '255'])
  stranger.send(Buffer.from('\0\x05\0\0stop\0'), port)
  stranger.ack(1, port)
  matches(t, await stranger.next(), { op: 5, number: 5 })
  const blocks = []
  for (let block = 0; block < 5; block++) {
    for (const repeated of [block, block, block, Math.max(block - 1, 0), block + 9])
      client.ack(repeated, port)
    blocks.push((await client.next()).number)
  }
  t.same([blocks, client.heard], [[1, 2, 3, 4, 5], []])
})

t.test('a lost packet is sent again, and a window goes on from a partial ACK', async (t) => {
  const client = await (await tftpServer(t)).client()
  const { port } = await client.read('Dir/File.bin', ['windowsize', '3', 'timeout', '2'])
  const window = async () =>
    [await client.next(), await client.next(), await client.next()].map(({ number }) => number)
  client.ack(0, port)
  t.same(await window(), [1, 2, 3])
  t.same(await window(), [1, 2, 3])
  client.ack(2, port)
  t.same(await window(), [3, 4, 5])
})

t.test('names as ROMs send them', async (t) => {
  const { read } = await tftpServer(t)
  for (const name of [
    '/Dir/File.bin',
    '\\Dir\\File.bin',
    'DIR/FILE.BIN',
    'Dir/File.bin\xff',
    './Dir//File.bin',
  ]) {
    t.same((await read(name)).data, DATA.subarray(0, 512), name)
  }
  t.equal((await read('0123abcd/config.txt')).data.toString(), 'own', "a Pi's own folder")
  t.equal((await read('0123abcd/start.elf')).data.toString(), 'common')
  for (const name of ['autoexec.ipxe', 'x86_64-sb/autoexec.ipxe'])
    t.match((await read(name)).data.toString(), /^#!ipxe\n.*http:\/\/127.0.0.1:7000\//)
  matches(t, await read('x86_64-sb/revocations_sku.efi'), { op: 5, number: 1 })
})

t.test('cells are rendered, whole or not at all', async (t) => {
  const { read } = await tftpServer(t)
  t.equal((await read('cell/phone/config')).data.toString(), 'ip 127.0.0.1\n')
  t.equal((await read('cell/phone/code')).data.toString(), 'made')
  const broken = await read('cell/phone/broken')
  t.same([broken.op, broken.data.toString()], [5, 'cells/phone/broken.njk:1: nope is undefined.\0'])
})

t.test('nothing else can be read or written', async (t) => {
  const { read, client, dir } = await tftpServer(t)
  symlinkSync('../config/secret', join(dir, 'assets/link'))
  const names = [
    'absent',
    'Dir',
    '',
    '.hidden',
    'link',
    '../config/secret',
    '..\\config\\secret',
    'Dir/../../config/secret',
    join(dir, 'config/secret'),
  ]
  for (const name of [
    ...names,
    'cell/phone/code.js',
    'cell/../config/secret',
    'cells/phone/code.js',
    'assets/../config/secret',
    '0123abcd/../../config/secret',
    'x'.repeat(400),
  ]) {
    matches(t, await read(name), { op: 5, number: 1 }, name.slice(0, 40))
  }
  const writer = await client()
  writer.send(Buffer.from('\0\x02new\0octet\0'))
  matches(t, await writer.next(), { op: 5, number: 2 })
  matches(t, await read('even', [], 'mail'), { op: 5, number: 4 })
})

t.test('one client can have only so many transfers', async (t) => {
  const { read } = await tftpServer(t)
  const answers = await Promise.all(
    Array.from({ length: MOST_TRANSFERS_PER_CLIENT + 1 }, () => read('even', ['timeout', '255'])),
  )
  t.same(
    answers.filter(({ op }) => op === 5).map(({ data }) => /Too many transfers: the limit is/.test(data)),
    [true],
  )
})

t.test('all clients together can have only so many, until one ends', async (t) => {
  const { client, log } = await tftpServer(t)
  const begin = async (host) => {
    const reader = await client(`127.0.0.${host}`)
    return { reader, ...(await reader.read('empty', ['timeout', '255'])) }
  }
  const running = []
  for (let host = 2; running.length < MOST_TRANSFERS; host++)
    running.push(...(await Promise.all(Array.from({ length: 64 }, () => begin(host)))))
  t.same([...new Set(running.map(({ op }) => op))], [6])
  t.match(String((await begin(1)).data), phrase(`${MOST_TRANSFERS} in all`))

  const [{ reader, port }] = running
  reader.ack(0, port)
  reader.ack((await reader.next()).number, port)
  await until('its end', () => log.has(/Fetched empty/))
  t.equal((await begin(1)).op, 6)
})

t.test('junk neither throws nor stops the server', async (t) => {
  const server = await tftpServer(t)
  const client = await server.client()
  const junk = fc
    .tuple(fc.nat(7), fc.uint8Array({ maxLength: 40 }), fc.nat(44))
    .map(([op, rest, cut]) => Buffer.from([0, op, ...rest]).subarray(0, cut))
  t.doesNotThrow(() =>
    fc.assert(
      fc.property(junk, (bytes) => typeof decode(bytes).kind === 'string'),
      { seed: 1350, numRuns: 5000 },
    ),
  )
  for (const bytes of fc.sample(junk, { seed: 1350, numRuns: 150 })) client.send(bytes)
  t.equal((await server.read('even')).op, 3)
})

t.test('a transfer survives loss, duplication and reordering', async (t) => {
  const content = DATA.subarray(0, 1000)
  const run = (windowSize, fates) =>
    new Promise((resolve) => {
      let turn = 0
      const unreliably = (deliver) => {
        const fate = fates[turn++ % fates.length]
        if (fate !== 'lose') setTimeout(deliver, fate === 'late' ? 3 : 0)
        if (fate === 'twice') setTimeout(deliver, 2)
      }
      const received = []
      const send = (data, header) =>
        unreliably(() => {
          const block = (header ?? 0) & 0xffff
          const inOrder = block === received.length + 1
          if (inOrder) received.push(data)
          const number = received.length
          if (!inOrder || block % windowSize === 0 || data.length < 32)
            unreliably(() => transfer.receive({ kind: 'ack', block: number }))
        })
      const terms = {
        ...negotiate(
          new Map([
            ['blksize', '32'],
            ['windowsize', String(windowSize)],
          ]),
          0,
          1468,
        ),
        timeoutMs: 5,
      }
      const onEnd = ({ kind }) => resolve(kind === 'complete' && content.equals(Buffer.concat(received)))
      const transfer = new Transfer({
        terms,
        blocks: new Blocks({ bytes: content }, false),
        clock: Date.now,
        send,
        onEnd,
      })
      transfer.start()
    })
  const fates = fc
    .array(fc.constantFrom('pass', 'pass', 'pass', 'lose', 'twice', 'late'), { minLength: 31, maxLength: 31 })
    .map((rest) => ['twice', 'pass', ...rest])
  const samples = fc.sample(fc.tuple(fc.integer({ min: 1, max: 8 }), fates), { seed: 7440, numRuns: 100 })
  t.same(
    await Promise.all(samples.map((sample) => run(...sample))),
    samples.map(() => true),
  )
})

t.test('a doubled slash anywhere in a name means one', async (t) => {
  const { read } = await tftpServer(t)
  for (const name of ['//Dir/File.bin', 'Dir//File.bin', '/assets//Dir/\\File.bin'])
    t.same((await read(name, ['tsize', '0'])).words, ['tsize', String(DATA.length)], name)
  t.equal((await read('//cell//phone//config')).data.toString(), 'ip 127.0.0.1\n')
})

t.test('what is ignored or refused leaves its reason, once, and a flood of it is bounded', async (t) => {
  const { log, client } = await tftpServer(t)
  const one = await client()
  const told = () => log.lines.filter(({ level }) => level !== 'debug').map(({ msg }) => msg)
  for (let round = 0; round < 2; round++) {
    one.send(Buffer.of(9))
    one.send(Buffer.from('\0\x02file\0octet\0'))
    await one.next()
    await one.read('even', [], 'mail')
    await one.read('absent')
  }
  await until('the log', () => told().length >= 4)
  t.strictSame(told(), [
    'Ignored a TFTP packet, because it is not a request for a file',
    'Refused a TFTP request: This server is read-only',
    'Refused a TFTP request: The mode must be octet or netascii',
    'Refused a TFTP request: There is no file absent',
  ])
  for (let n = 0; n < 40; n++) await one.read(`absent-${n}`)
  t.equal(told().filter((line) => line.includes('absent')).length, 20)
  t.match(told().at(-1), /^More TFTP packets are ignored or refused than are listed/)
})
