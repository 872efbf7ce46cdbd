import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { parse } from 'csv-parse/sync'
import t from 'tap'
import { CHROMIUM, openBrowser, screenshot } from '../support/browser.js'
import { callback } from '../support/history-site.js'
import { needs, Node } from '../support/lab.js'
import { matches } from '../support/match.js'
import { hostsCsv, rackSite, server, upTo } from '../support/rack.js'
import { Wire } from '../support/wire.js'

const BASE = 'http://192.0.2.1:7000'

/** Runs in the page: the texts that are clipped or broken, or that make something scroll sideways. */
function cutOff() {
  const { document, getComputedStyle } = globalThis
  const clips = (element) =>
    element === document.documentElement || getComputedStyle(element).overflowX !== 'visible'
  const isBroken = (element) => element.matches('.tag') && element.clientHeight > 28
  return [...document.querySelectorAll('*:not(input, select, option)')]
    .filter(
      (element) => isBroken(element) || (clips(element) && element.scrollWidth > element.clientWidth + 1),
    )
    .map((element) => `${element.tagName} ${element.innerText.slice(0, 60)}`)
}

t.test('a rack is run from the dashboard', needs(CHROMIUM), async (t) => {
  const seeded = await rackSite(
    t,
    40,
    { 'config/hosts.csv': hostsCsv(37).replace('CN20,rack4', 'CN20,rack5') },
    38,
  )
  await seeded.chain({ ...server(39), asset: '=1+1' })
  await seeded.server.stop()
  const node = new Node(t).bridge()
  const wire = Wire.on(t, node)
  await node.serve(seeded.dir, ['-i', 'br0', '--address', '192.0.2.1/24', '--mode', 'full'])
  for (const n of upTo(40).reverse())
    await wire.lease({ mac: server(n).mac, options: n > 37 ? { 12: `factory-${n}` } : {} })

  const { page, complaints } = await openBrowser(t, node)
  const dialog = page.getByRole('dialog')
  const panel = page.getByRole('complementary')
  const filter = page.getByLabel('Filter machines')
  const sees = (text, within = page) => within.getByText(text).first().waitFor()
  const press = (name, within = page) => within.getByRole('button', { name, exact: true }).click()
  const open = (name) => page.getByRole('link', { name, exact: true }).click()
  const names = () => page.getByRole('table', { name: 'Machines' }).getByRole('link').allInnerTexts()
  const queued = async (cell) =>
    (await node.json('queue', 'list')).filter((job) => job.cell === cell).map((job) => job.machine_name)
  const fits = async (t, name) => {
    for (const width of [390, 1024, 1280]) {
      await page.setViewportSize({ width, height: 900 })
      t.strictSame(await page.evaluate(cutOff), [], `nothing of ${name} is cut off at ${width} px`)
      await screenshot(page, `${name}-${width}`)
    }
  }
  await page.goto('http://localhost:7000/ui')

  await t.test('a machine is adopted, but not at the address of another', async (t) => {
    await sees('factory-40')
    await open('DEL-CN40')
    await press('Adopt')
    await dialog.getByLabel('Name').fill('spare-1')
    await dialog.getByLabel('Address').fill((await node.json('machines', 'node-1')).ip)
    await dialog.getByLabel('Tags').fill('rack4, new')
    await press('Save')
    await sees('is in use by node-1', dialog)
    await fits(t, 'adopt')
    await dialog.getByLabel('Address').fill('192.0.2.40')
    await press('Save')
    await panel.getByRole('heading', { name: 'spare-1' }).waitFor()
    t.match(
      readFileSync(join(seeded.dir, 'config/hosts.csv'), 'utf8'),
      /\nspare-1,CN40,rack4 new,,192.0.2.40\n$/,
    )
    t.equal((await wire.lease({ mac: server(40).mac })).yiaddr, '192.0.2.40')
    await press('Close')
  })

  await t.test('a cell is queued on twenty at once', async (t) => {
    await filter.fill('tga=rack4')
    await sees('Did you mean "tag"?')
    await filter.fill('tag=rack4')
    await page.getByLabel('Select all').check()
    await sees('20 selected')
    await fits(t, 'selected')
    await press('Queue a cell')
    t.equal(await dialog.getByRole('listitem').count(), 20)
    await dialog.getByRole('combobox', { name: 'Cell' }).selectOption('burnin')
    await fits(t, 'confirm')
    await press('Queue', dialog)
    await sees('Queued burnin on 20 machines.')
    t.strictSame(await queued('burnin'), [...upTo(19).map((n) => `node-${n}`), 'spare-1'])
    await press('Select none')
    await filter.fill('')
  })

  await t.test('the list is sorted, and a run of rows is tagged', async (t) => {
    await press('Sort by Memory')
    t.equal((await names())[0], 'node-7')
    await press('Sort by Machine')
    t.strictSame((await names()).slice(0, 5), ['DEL-CN38', 'DEL-CN39', 'node-1', 'node-2', 'node-3'])
    await page.getByLabel('Select node-9', { exact: true }).click()
    await page.getByLabel('Select node-11', { exact: true }).click({ modifiers: ['Shift'] })
    await press('Tags')
    await dialog.getByLabel('Add tags').fill('gpu')
    await press('Save')
    await sees('Changed the tags of 3 machines.')
    t.strictSame(
      (await node.json('machines', '--where', 'tag=gpu', '--sort', 'name')).map(({ name }) => name),
      ['node-9', 'node-10', 'node-11'],
    )
    await press('Select none')
  })

  await t.test("an inventory, and a job's progress and output, are read", async (t) => {
    let say
    for (const n of [1, 2, 3, 4, 5, 6, 7]) {
      const localAddress = (await wire.lease({ mac: server(n).mac })).yiaddr
      wire.take(localAddress)
      const [cell] = /http\S+\/cell\/burnin\S+/.exec(
        (await wire.http(`${BASE}/chain?${new URLSearchParams(server(n))}`, { localAddress })).text,
      )
      const fail = callback((await wire.http(cell)).text, 'fail')
      say = (body) => wire.http(`${BASE}/worker/output/${fail.split('/').at(-2)}`, { method: 'POST', body })
      await say(`${n * 9} memory\npass 1: ok\npass 2: ok\n`)
      if (n === 4)
        await wire.http(fail, { method: 'POST', json: { message: 'The processor reached 98 °C.' } })
    }
    await page.getByRole('row', { name: /node-7 differs: memory Running running: burnin 63%/ }).waitFor()
    await fits(t, 'list')
    await open('node-7')
    await sees('224 GB, 7 × 32 GB DDR4', panel)
    await sees('memory 224 GB, where most have 256 GB', panel)
    await sees('cabled to leaf-1 Ethernet7', panel)
    await fits(t, 'panel')
    await panel.getByRole('row', { name: 'burnin' }).getByTitle('Show its output').click()
    t.equal(await dialog.locator('pre').innerText(), 'pass 1: ok\npass 2: ok')
    await say(
      `80 disks\n${upTo(48)
        .map((n) => `block ${n}: ok\n`)
        .join('')}`,
    )
    await sees('block 48: ok', dialog)
    await sees('80% disks', dialog)
    await page.getByRole('row', { name: /node-7 .* burnin 80%/ }).waitFor()
    const [bar, frame] = [await dialog.getByRole('progressbar').boundingBox(), await dialog.boundingBox()]
    t.ok(bar.y > frame.y, 'new lines and progress arrive by themselves, and the progress stays in view')
    await fits(t, 'output')
    await page.keyboard.press('Escape')
    await press('Close', panel)
  })

  await t.test('the list is exported as the command line does it', async (t) => {
    const [download] = await Promise.all([page.waitForEvent('download'), press('Export CSV')])
    const rows = parse(readFileSync(await download.path()), { columns: true, bom: true })
    const fromCli = parse((await node.zygote('machines', '--csv', '--sort', 'name')).stdout, {
      columns: true,
    })
    const lasting = ({ name, ip, tags, memory, differs }) => ({ name, ip, tags, memory, differs })
    t.strictSame(rows.map(lasting), fromCli.map(lasting))
    t.equal(rows.length, 40)
    matches(t, rows[1], { name: 'DEL-CN39', asset: "'=1+1", dhcp_hostname: 'factory-39' })
  })

  await t.test('a pasted list is a job for each name, and cells say what they lack', async (t) => {
    await open('Jobs')
    await page.getByRole('textbox', { name: 'Machine' }).fill('node-21\tCN21\nnode-22 cn23\n')
    await page.getByRole('combobox', { name: 'Cell' }).selectOption('install')
    await press('Add job')
    await sees(server(22).mac, dialog)
    await node.zygote('machines', 'set', 'node-22', 'name=was-22')
    await node.zygote('machines', 'set', 'node-30', 'name=node-22')
    await press('Queue', dialog)
    await sees('Queued install on 3 machines.')
    t.strictSame(await queued('install'), ['node-21', 'was-22', 'node-23'], 'on those that were shown')
    await fits(t, 'jobs')
    await open('Leases')
    await sees('factory-39')
    await fits(t, 'leases')
    await open('Cells')
    await page.getByRole('row', { name: 'burnin Burn in the processor hours=4' }).waitFor()
    await sees('while assets/rescue/linux is missing. Run `zygote assets fetch rescue`.')
    await fits(t, 'cells')
  })

  t.same(complaints, [])
})
