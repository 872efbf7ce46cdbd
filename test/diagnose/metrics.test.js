import t from 'tap'
import { dell, historySite } from '../support/history-site.js'

t.test('/metrics counts events, machines and jobs', async (t) => {
  const site = await historySite(t)
  await site.burn(dell(1), 'done')
  await site.burn(dell(2), 'fail')
  await site.queue('cn2', 'install')
  await site.get('/metrics')
  const { headers, text } = await site.get('/metrics')
  t.match(headers['content-type'], /^text\/plain.*version=0\.0\.4\b/)
  for (const line of [
    '# TYPE zygote_events_total counter',
    'zygote_events_total{kind="new"} 2',
    'zygote_events_total{kind="started"} 2',
    'zygote_events_total{kind="stall"} 0',
    'zygote_machines{stage="done"} 1',
    'zygote_jobs{state="failed"} 1',
    'zygote_jobs{state="queued"} 1',
    'zygote_healthy 1',
  ])
    t.ok(text.split('\n').includes(line), line)
  t.equal((await site.get('/metrics', { headers: { 'x-forwarded-for': '192.0.2.9' } })).status, 401)
})
