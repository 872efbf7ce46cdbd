import t from 'tap'
import { loadSite } from '../../dist/site/site.js'
import { parseIpv4 } from '../../dist/net/ipv4.js'
import { createCore } from '../../dist/app/core.js'
import { EmbeddedStore } from '../../dist/store/embedded/embedded.js'
import { CHROMIUM, openBrowser, screenshot } from '../support/browser.js'
import { LIVE, makeIso } from '../support/isos.js'
import { needs, Node } from '../support/lab.js'
import { makeSite, memoryLog } from '../support/site.js'
import { callback, CELLS, dell } from '../support/history-site.js'
import { Wire } from '../support/wire.js'

const BASE = 'http://198.18.0.1:7000'
const MARKUP = '<img src=x onerror=alert(1)>'

/** A site that has seen `count` machines, the first of them last. */
async function siteWithMachines(t, count) {
  const site = loadSite({ dir: makeSite(t, CELLS) })
  const log = memoryLog()
  const store = await EmbeddedStore.open({ folder: site.paths.state, log })
  let now
  const { machines, eventLog } = createCore({ site: () => site, store, log, clock: () => now })
  for (let n = count; n > 0; n--) {
    now = Date.now() - n * 60_000
    const facts = {
      sku: `DEL-CN${n}`,
      serial: `CN${n}`,
      product: 'PowerEdge R650',
      platform: 'efi',
      arch: 'x86_64',
    }
    const machine = await machines.observe({ mac: dell(n).mac, ip: parseIpv4('198.18.64.0') + n, facts })
    eventLog.record(
      machine,
      n === 4321
        ? { type: 'stall', step: 'ipxe' }
        : { type: 'job-ended', job: n, cell: 'burnin', outcome: 'done', message: 'An earlier boot' },
    )
  }
  await store.close()
  return site.paths.dir
}

t.test('the dashboard in Chromium', needs(CHROMIUM, 'xorriso'), async (t) => {
  const node = new Node(t).bridge()
  const wire = Wire.on(t, node)
  const { page, complaints, requested } = await openBrowser(t, node)
  const { keyboard } = page
  const sees = (text) => page.getByText(text).first().waitFor()
  const row = (name) => page.getByRole('row', { name })
  const press = (name) => page.getByRole('button', { name, exact: true }).click()
  const states = async () =>
    (await node.json('queue', 'list', '--all')).map(({ id, state }) => `${id} ${state}`).sort()
  const focused = () => page.locator(':focus').innerText()
  page.on('dialog', (dialog) =>
    dialog.type() === 'confirm' ? dialog.accept() : complaints.push('a script ran'),
  )

  await t.test('with nothing served, it tells a newcomer what to do', async (t) => {
    const server = await node.serve(makeSite(t))
    const response = await page.goto('http://localhost:7000/ui/')
    t.match(response.headers()['content-security-policy'], /^default-src 'none'; script-src 'sha256-/)
    await sees('sudo zygote serve --interface')
    await screenshot(page, 'empty')
    await server.stop()
    await sees('Reconnecting')
  })

  await t.test('it lists the ISOs, and says what is wrong with one', async (t) => {
    const dir = makeSite(t, { 'media/half.iso': '' })
    makeIso(t, LIVE, { path: `${dir}/media/rescue.iso` })
    const server = await node.serve(dir)
    await page.getByRole('link', { name: 'Media' }).click()
    t.match(await row('rescue').innerText(), /Debian live\s+x86_64\s+[\d.]+ kB\s+268 MB\s+yes/)
    t.match(await row('half').innerText(), /is not an ISO 9660 or UDF image/)
    await screenshot(page, 'media')
    await server.stop()
  })

  await t.test('it says how to get the worker, and reads no arg from a file', async (t) => {
    const server = await node.serve(
      makeSite(t, { 'config/cells.yml': 'index: { cells: { probe: { worker: true } } }' }),
    )
    await page.getByRole('link', { name: 'Cells' }).click()
    t.match(await row('probe').innerText(), /zygote assets fetch worker/)
    await page.getByRole('combobox', { name: 'Cell' }).selectOption('probe')
    await page.getByLabel('Args').fill('ssh_key@=~/.ssh/id_ed25519.pub')
    await press('Preview')
    await sees('The dashboard cannot read a file for ssh_key.')
    await server.stop()
  })

  const dir = await siteWithMachines(t, 5000)
  const serve = () =>
    node.serve(dir, ['-i', 'br0', '--address', '198.18.0.1/16', '--mode', 'full'], {
      env: { ZYGOTE_TOKEN: 'lab-token' },
    })
  const server = await serve()

  await t.test('from elsewhere it asks for the token, and shows nothing without it', async (t) => {
    const response = await page.goto(`${BASE}/ui`)
    t.equal(response.status(), 401)
    await page.getByLabel('Token').fill('wrong')
    await keyboard.press('Enter')
    await sees('That is not the token.')
    t.notMatch(await page.content(), 'DEL-CN')
    await screenshot(page, 'token')
    await page.getByLabel('Token').fill('lab-token')
    await keyboard.press('Enter')
    await sees('1–50 of 5,000')
    await page.reload()
    await sees('1–50 of 5,000')
    await screenshot(page, 'machines')
  })

  await t.test('5,000 machines can be searched and opened by keyboard', async (t) => {
    await keyboard.press('/')
    await keyboard.type('52-54-00-00-13-8')
    await row('DEL-CN5000').waitFor()
    t.equal(await page.getByRole('row').count(), 1 + 9)
    await page.getByRole('link', { name: 'DEL-CN4992' }).focus()
    for (const key of ['ArrowDown', 'ArrowDown', 'ArrowUp', 'Enter']) await keyboard.press(key)
    await sees('An earlier boot')
    t.equal(await page.locator('h2:focus').innerText(), 'DEL-CN4993')
    await keyboard.press('Escape')
    await page.getByRole('complementary').waitFor({ state: 'detached' })
    t.equal(await focused(), 'DEL-CN4993', 'the focus returns to its row')
    await page.getByLabel('Filter machines').fill('')
    await press('Next')
    await sees('51–100 of 5,000')
    await page.getByLabel('Needing attention (1)').check()
    await row('DEL-CN4321 Stalled').waitFor()
    await page.getByLabel('Needing attention').uncheck()
  })

  const identity = { ...dell(6000), product: MARKUP }
  const fail = async () => {
    const [cell] = /http\S+\/cell\/burnin\S+/.exec(
      (await wire.http(`${BASE}/chain?${new URLSearchParams(identity)}`)).text,
    )
    await wire.http(callback((await wire.http(cell)).text, 'fail'), {
      method: 'POST',
      json: { message: MARKUP },
    })
    await row(/DEL-CN6000 .*Failed held/).waitFor()
  }

  await t.test('a machine appears live, and its jobs are added, retried, skipped and removed', async (t) => {
    wire.take((await wire.lease({ mac: identity.mac, options: { 12: MARKUP, 60: MARKUP } })).yiaddr, 16)
    await row(`${identity.mac} ${MARKUP} Leased`).getByRole('link').click()
    for (const [index, cell] of ['burnin', 'install', 'install'].entries()) {
      await page.getByRole('combobox', { name: 'Cell' }).selectOption(cell)
      await page.getByLabel('Args').fill('note="two words" hours:=4')
      await keyboard.press('Enter')
      await row(`${index + 1} ${cell} queued`).waitFor()
      await sees(`Queued job ${index + 1}.`)
    }
    t.same((await node.json('queue', 'list'))[0].params, { note: 'two words', hours: 4 })
    await fail()
    await press('Retry job 1')
    await row(/DEL-CN6000 .*Failed queued/).waitFor()
    await fail()
    await page.getByRole('button', { name: 'Skip job 1' }).waitFor()
    await screenshot(page, 'held')
    await press('Skip job 1')
    await sees('Skipped job 1.')
    await press('Remove job 3')
    await sees('Removed job 3.')
    t.same(await states(), ['1 skipped', '2 queued', '3 removed'])
    await row(/DEL-CN6000 .*Failed queued: install$/).waitFor()
    await row('3 install').waitFor({ state: 'detached' })
    await press('Explain next boot')
    await sees('cells/install/boot')
  })

  await t.test('what a device sends is text', async (t) => {
    await wire.sendBytes(Buffer.from(`<14>said: ${MARKUP}`), { to: '198.18.0.1', port: 514 })
    await sees(`said: ${MARKUP}`)
    await sees(`Dell Inc. ${MARKUP}`)
    t.equal(await page.locator('img').count(), 0)
  })

  await t.test('jobs, leases and a preview have their pages', async (t) => {
    const visit = async (name) => {
      await page.getByRole('link', { name, exact: true }).click()
      await page.getByRole('heading', { name, exact: true }).waitFor()
    }
    await visit('Jobs')
    await page.getByRole('textbox', { name: 'Machine' }).fill('DEL-CN600O')
    await page.getByRole('combobox', { name: 'Cell' }).selectOption('install')
    await press('Add job')
    await sees('No machine named "DEL-CN600O" has been seen')
    await screenshot(page, 'jobs')
    await visit('Leases')
    await row('198.18.0.100 DEL-CN6000').waitFor()
    t.equal(await page.getByRole('progressbar').getAttribute('value'), '1')
    await screenshot(page, 'leases')
    await visit('Cells')
    await page.getByRole('combobox', { name: 'Cell' }).selectOption('install')
    await page.getByLabel('Machine').fill('cn7')
    await page.getByLabel('Args').fill('release=<b>next</b>')
    await press('Preview')
    await sees('echo Installing DEL-CN7 <b>next</b>')
    await screenshot(page, 'cells')
  })

  await t.test('it catches up after a restart, and forgets a machine', async (t) => {
    await page.getByRole('link', { name: 'Machines' }).click()
    await server.stop()
    await sees('Reconnecting')
    await serve()
    await node.zygote('queue', 'add', 'cn2', 'burnin')
    await row('DEL-CN2 Done queued: burnin').getByRole('link').click()
    await press('Forget')
    await sees('1–50 of 5,000')
    t.equal((await node.zygote('history', 'cn2')).code, 1)
    await page.setViewportSize({ width: 400, height: 800 })
    await page.getByRole('link', { name: 'DEL-CN6000' }).click()
    await sees('Skipped job 1')
    await screenshot(page, 'narrow')
  })

  t.same(complaints, [])
  t.same(
    requested.filter(
      (url) => !/^http:\/\/(localhost|198\.18\.0\.1):7000\/(ui|api)\b/.test(url) || url.includes('lab-token'),
    ),
    [],
  )
})
