import { messageOf } from '../base/errors.js'
import { SECOND } from '../base/time.js'
import type { StatusView } from '../http/admin/api-types.js'
import { troublesOf } from '../http/admin/api-words.js'
import { Api, Refused } from './api.js'
import { CellsPage } from './cells-page.js'
import { fill, h, part, span, type Page } from './dom.js'
import { Fleet } from './fleet.js'
import { JobsPage } from './jobs-page.js'
import { LeasesPage } from './leases-page.js'
import { MachinesPage } from './machines/page.js'
import { MediaPage } from './media-page.js'

const REFRESH_MS = 3 * SECOND

function decoded(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}

/** The frame around the pages: signing in, navigation and refreshing. */
class Dashboard {
  private status: StatusView | undefined
  private refreshing = false
  private readonly main = part('main', HTMLElement)
  private readonly nav = part('nav', HTMLElement)
  private readonly signIn = part('#sign-in', HTMLFormElement)
  private readonly token = part('#sign-in input', HTMLInputElement)
  private readonly connection = part('#connection', HTMLElement)
  private readonly troubles = part('#troubles', HTMLElement)
  private readonly api = new Api(() => this.askForToken(true))
  private readonly fleet = new Fleet(this.api, (live) =>
    fill(this.connection, span(`dot ${live ? 'good' : 'warn'}`, live ? 'Live' : 'Reconnecting')),
  )
  private page: Page = new MachinesPage(this.api, this.fleet, () => this.status)
  private readonly pages = new Map<string, Page>([
    ['Machines', this.page],
    ['Jobs', new JobsPage(this.api)],
    ['Leases', new LeasesPage(this.api, () => this.status)],
    ['Cells', new CellsPage(this.api)],
    ['Media', new MediaPage(this.api)],
  ])

  start(): void {
    this.nav.append(
      ...[...this.pages.keys()].map((title) => h('a', { href: `#${title.toLowerCase()}` }, title)),
    )
    addEventListener('hashchange', () => this.navigate())
    addEventListener('keydown', (event) => {
      const search = this.main.querySelector<HTMLElement>('input[type=search]')
      if (
        event.key !== '/' ||
        !search ||
        (event.target as Element).matches('input:not([type=checkbox]), select, textarea')
      )
        return
      event.preventDefault()
      search.focus()
    })
    // A browser has only six connections to a server, so tabs that are not looked at give theirs up.
    document.addEventListener('visibilitychange', () => this.connect())
    this.signIn.addEventListener('submit', (event) => {
      event.preventDefault()
      void this.tryToken()
    })
    setInterval(() => {
      if (!this.refreshing && this.isActive) void Promise.all([this.refresh(), this.fleet.update()])
    }, REFRESH_MS)
    this.connect()
    this.navigate()
  }

  private get isActive(): boolean {
    return !document.hidden && !this.main.hidden
  }

  private connect(): void {
    if (this.isActive) void this.fleet.follow()
    else this.fleet.stop()
  }

  private askForToken(asking: boolean): void {
    this.main.hidden = this.nav.hidden = this.connection.hidden = this.troubles.hidden = asking
    this.signIn.hidden = !asking
    this.connect()
    if (asking) this.token.focus()
  }

  private async tryToken(): Promise<void> {
    const said = part('#sign-in .outcome', HTMLElement)
    const token = this.token.value.trim()
    try {
      // Anything else cannot be sent in a header.
      if (/[^ -~]/.test(token)) throw new Refused('', 401)
      this.api.remember(token)
      await this.api.call('GET', '/status')
    } catch (error) {
      return fill(
        said,
        error instanceof Refused && error.status === 401 ? 'That is not the token.' : messageOf(error),
      )
    }
    fill(said)
    this.token.value = ''
    this.askForToken(false)
    this.navigate()
  }

  private navigate(): void {
    const [name, ...rest] = location.hash.slice(1).split('/')
    const title = [...this.pages.keys()].find((one) => one.toLowerCase() === name) ?? 'Machines'
    this.page = this.pages.get(title) ?? this.page
    document.title = `${title} · Zygote`
    for (const link of this.nav.children) link.ariaCurrent = link.textContent === title ? 'page' : null
    if (!this.page.element.isConnected) this.main.replaceChildren(this.page.element)
    this.page.open?.(decoded(rest.join('/')))
    void this.refresh()
  }

  private async refresh(): Promise<void> {
    this.refreshing = true
    let troubles: string[]
    try {
      troubles = troublesOf((this.status = await this.api.call<StatusView>('GET', '/status')))
      await this.page.refresh()
    } catch (error) {
      troubles = [`${messageOf(error)} What is shown may be out of date.`]
    }
    fill(this.troubles, ...troubles.map((trouble) => h('p', {}, trouble)))
    this.refreshing = false
  }
}

new Dashboard().start()
