import { createHmac } from 'node:crypto'
import t from 'tap'
import { matches } from '../support/match.js'
import { origin } from '../support/origin.js'
import { makeSite, until, zygote } from '../support/site.js'
import { receiver } from '../support/webhook-receiver.js'
import { dell, historySite } from '../support/history-site.js'

t.test('webhooks tell of new machines and ended jobs, once, in order and signed', async (t) => {
  const [all, chosen] = [await receiver(t), await receiver(t)]
  const site = await historySite(t, {
    'config/zygote.yml': `
webhooks:
  - { url: "${all.url}/hook", secret: signing-key, headers: { X-Team: lab } }
  - { url: "${chosen.url}", events: [machine.identified, job.started] }`,
  })
  await site.burn(dell(1), 'done', { result: { passes: 3 } })
  await site.burn(dell(1), 'fail', {
    message: '<!channel> too hot for signing-key',
    result: { log: [{ 'signing-key': 'is signing-key' }] },
  })
  await site.server.stop()
  matches(
    t,
    all.got.map(({ json }) => json),
    [
      { event: 'machine.new', machine: { sku: 'DEL-CN1', macs: [dell(1).mac] }, job: null },
      { event: 'job.done', text: 'DEL-CN1: Finished job 1 (burnin)', job: { id: 1, result: { passes: 3 } } },
      {
        event: 'job.failed',
        text: /^[^<]*too hot for \[hidden\]/,
        job: { message: '<!channel> too hot for [hidden]', result: { log: [{ '[hidden]': 'is [hidden]' }] } },
      },
    ],
  )
  t.equal(all.got.length, 3)
  t.strictSame(all.got[2].json.data, {
    type: 'job-ended',
    job: 2,
    cell: 'burnin',
    outcome: 'failed',
    message: '<!channel> too hot for [hidden]',
  })
  for (const { headers, body } of all.got) {
    matches(t, headers, {
      'x-team': 'lab',
      'x-zygote-signature': `sha256=${createHmac('sha256', 'signing-key').update(body).digest('hex')}`,
    })
    t.notMatch(body, /signing-key/)
    t.notMatch(body, /j\d-[0-9a-f]{32}/, 'no job token')
  }
  t.same(
    chosen.got.map(({ json }) => json.event),
    ['machine.identified', 'job.started', 'job.started'],
  )
})

t.test('a webhook is tried again, and one that hangs holds up nothing', async (t) => {
  const [flaky, silent] = [
    await receiver(t, (nth) => (nth === 1 ? 503 : 200)),
    await receiver(t, () => undefined),
  ]
  const site = await historySite(t, {
    'config/zygote.yml': `webhooks: [{ url: "${silent.url}" }, { url: "${flaky.url}" }, { url: { env: ZYGOTE_TEST_UNSET } }]`,
  })
  t.equal((await site.burn(dell(1), 'done')).status, 200)
  await until('the deliveries', () => flaky.got.length === 3)
  t.same(
    flaky.got.map(({ json }) => json.event),
    ['machine.new', 'machine.new', 'job.done'],
  )
  t.equal(flaky.got[0].json.id, flaky.got[1].json.id)
  t.ok(site.log.has(/did not get machine.new in 1 try: It needs the environment variable ZYGOTE_TEST_UNSET/))
  await site.server.stop()
  t.ok(site.log.has(/missed 1 event, because the server stopped/))
})

t.test('check names the line of a faulty webhook, and does not quote its URL', async (t) => {
  const dir = makeSite(t, {
    'config/zygote.yml': 'webhooks:\n  - url: chat.example/key-0123\n    events: [job.finished]',
  })
  const { stdout } = await zygote(t, ['check', '--dir', dir])
  t.match(stdout, /zygote.yml:2: webhooks.url must be an http[^]*zygote.yml:3: .*job.done/)
  t.notMatch(stdout, 'key-0123')
})

t.test('Google Chat gets only the text, and Retry-After is obeyed', async (t) => {
  const chat = await receiver(t)
  const times = []
  const busy = await origin(t, (_, response) =>
    response.writeHead(times.push(Date.now()) === 1 ? 429 : 200, { 'retry-after': '2' }).end(),
  )
  const site = await historySite(t, {
    'config/zygote.yml': `
webhooks:
  - { url: "${chat.url}/v1/spaces/A/messages?key=k", events: job.done }
  - { url: "${busy.url}", events: job.done }`,
  })
  await site.burn(dell(1), 'done', {})
  await until('the second try', () => times.length === 2 && chat.got.length === 1, 30_000)
  t.strictSame(chat.got[0].json, { text: 'DEL-CN1: Finished job 1 (burnin)' })
  t.ok(times[1] - times[0] > 1900)
})
