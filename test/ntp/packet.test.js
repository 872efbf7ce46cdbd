import t from 'tap'
import { ntpReply } from '../../dist/ntp/packet.js'

const request = (first) => Buffer.concat([Buffer.of(first), Buffer.alloc(39), Buffer.from('12345678')])
const NOW = Date.UTC(2030, 0, 1, 0, 0, 0, 500)
const said = (time) => {
  const reply = ntpReply(request(0x23), time)
  return { leap: reply[0] >> 6, stratum: reply[1], source: reply.toString('latin1', 12, 16) }
}

t.test('it says how good the clock is', async (t) => {
  t.strictSame(said({ now: NOW, error: 0.01 }), { leap: 0, stratum: 5, source: 'KERN' })
  t.strictSame(said({ now: NOW, error: undefined }), { leap: 0, stratum: 10, source: 'LOCL' })
  t.strictSame(said({ now: Date.UTC(2000, 0), error: undefined }), { leap: 3, stratum: 0, source: 'INIT' })
})

t.test("it gives the time, in any era, with the client's own", async (t) => {
  const reply = ntpReply(request(0x1b), { now: NOW })
  t.strictSame([reply[0], reply.toString('latin1', 24, 32)], [0x1c, '12345678'])
  t.strictSame([reply.readUInt32BE(40), reply.readUInt32BE(44)], [4_102_444_800, 2 ** 31])
  t.equal(ntpReply(request(0x23), { now: Date.UTC(2036, 1, 7, 6, 28, 17) }).readUInt32BE(40), 1)
})

t.test('only a whole request of a client is answered', async (t) => {
  const answered = Array.from({ length: 64 }, (_, first) => first).filter((first) =>
    ntpReply(request(first), { now: NOW }),
  )
  t.strictSame(answered, [0x0b, 0x13, 0x1b, 0x23])
  t.equal(ntpReply(request(0x23).subarray(0, 47), { now: NOW }), undefined)
})
