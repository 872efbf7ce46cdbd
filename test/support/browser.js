// Real Chromium, inside a namespace that leads nowhere else.
import { chmodSync } from 'node:fs'
import { join } from 'node:path'
import { chromium } from 'playwright-core'
import { makeSite } from './site.js'

export const CHROMIUM = '/usr/bin/chromium'

/** `complaints` gathers script errors and breaches of the page's policy, and `requested` every URL. */
export async function openBrowser(t, node, options = {}) {
  const dir = makeSite(t, { chromium: `#!/bin/sh\nexec ip netns exec ${node.name} ${CHROMIUM} "$@"\n` })
  chmodSync(join(dir, 'chromium'), 0o755)
  const browser = await chromium.launch({ executablePath: join(dir, 'chromium') })
  t.teardown(() => browser.close())
  const page = await browser.newPage({ viewport: { width: 1360, height: 900 }, ...options })
  const [complaints, requested] = [[], []]
  page.setDefaultTimeout(process.env.SCREENSHOTS ? 8000 : 60_000)
  page.on('pageerror', (error) => complaints.push(error.message))
  page.on(
    'console',
    (line) => /Content Security Policy|Trusted/.test(line.text()) && complaints.push(line.text()),
  )
  page.on('request', (request) => requested.push(request.url()))
  return { page, complaints, requested }
}

/** With SCREENSHOTS set to a folder, saves the page there in light and in dark. */
export async function screenshot(page, name) {
  for (const colorScheme of process.env.SCREENSHOTS ? ['dark', 'light'] : []) {
    await page.emulateMedia({ colorScheme })
    await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${colorScheme}.png`) })
  }
}
