import t from 'tap'
import { matches } from '../support/match.js'
import { BIN, start } from '../support/site.js'
import { dell, historySite } from '../support/history-site.js'

const kinds = ({ events }) => events.map(({ kind }) => kind)

t.test('history tells a job with its reasons and durations, and survives a restart', async (t) => {
  const site = await historySite(t)
  await site.chain(dell(1))
  site.skip(3600_000)
  await site.burn(dell(1), 'fail', { message: 'DIMM \x1b[2Ja3' })
  await site.server.stop()

  const again = await historySite(t, site.dir)
  const { stdout } = await again.cli('history', '5254.0000.0001')
  t.match(stdout, /^DEL-CN1 {2}52:54:00:00:00:01 .* efi x86_64$/m)
  t.match(stdout, /menu +Showed the menu: the queue is empty.*\n\n.*, 60 min later\n/)
  t.match(stdout, /\d\d:\d\d:\d\d +\+[\d.]+ m?s {2}started +Started job 1 \(burnin\), attempt 1 of 3\n/)
  t.match(stdout, /failed +Failed job 1 \(burnin\): DIMM {2}\[2Ja3.*\n\nIts queue is held: burnin\n$/)
  matches(t, JSON.parse((await again.cli('history', 'cn1', '--json')).stdout).at(-1), {
    kind: 'failed',
    level: 'error',
  })
})

t.test('--follow waits for a machine, outlasts a restart, and repeats nothing', async (t) => {
  const site = await historySite(t)
  const follower = start(t, process.execPath, [
    BIN,
    'history',
    'DEL-CN1',
    '--follow',
    '--json',
    '--server',
    site.url,
  ])
  await follower.waitFor(/has been seen\. Waiting for it/)
  await site.chain(dell(1))
  await follower.waitFor(/Showed the menu/)
  const { port } = site.server
  await site.server.stop()
  await follower.waitFor(/Still following/)
  await (await historySite(t, site.dir, { port })).burn(dell(1), 'done')
  await follower.waitFor(/Finished job 1.*\n/)
  t.same(
    kinds({
      events: follower.stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    }),
    ['menu', 'queued', 'started', 'cell', 'done'],
  )
})
