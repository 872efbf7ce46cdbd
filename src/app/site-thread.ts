// Where a thread that runs a site's code starts.
import { workerData } from 'node:worker_threads'
import type { Logger } from '../base/log.js'
import { upstreamClients } from '../download/upstream-clients.js'
import { cellTask } from '../render/cell-task.js'
import { Templates } from '../render/templates.js'
import { IDENTIFY } from '../site/hooks/identify.js'
import type { ThreadData } from '../site/hooks/thread/messages.js'
import { SiteWorker } from '../site/hooks/thread/worker.js'
import type { SitePaths } from '../site/paths.js'

const thread = workerData as ThreadData
const worker = new SiteWorker(thread)
// The server's thread reports a template's mistakes, and keeps its last good version.
const ignore = (): void => undefined
const silent: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore }
const templates = new Templates(
  thread.data as SitePaths,
  silent,
  (name) => worker.ask(name) as string | undefined,
)
worker.serve([IDENTIFY, cellTask(templates, upstreamClients)])
