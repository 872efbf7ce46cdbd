// Sites in temporary folders, servers on loopback, and the command line.
import { spawn } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { request as httpRequest } from 'node:http'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))
export const BIN = join(ROOT, 'bin/zygote.js')

// The developer's own settings must not reach the code under test, nor tap's loaders a child process.
for (const name of Object.keys(process.env)) {
  if (/^(DEBUG|BOOT_SERVER|FIXTURE_RECORD|NODE_OPTIONS|ZYGOTE_(TOKEN|SERVER|STATE|STORE))$/.test(name))
    delete process.env[name]
}

export function writeFiles(dir, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true })
    writeFileSync(join(dir, name), content)
  }
}

export function makeSite(t, files = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'zygote-test-'))
  t.teardown(() => rmSync(dir, { recursive: true, force: true }))
  writeFiles(dir, files)
  return dir
}

/** Resolves with the first truthy result of `check`. */
export async function until(what, check, timeoutMs = 30_000) {
  const deadline = Date.now() + timeoutMs
  for (;;) {
    const result = await check()
    if (result) return result
    if (Date.now() > deadline)
      throw new Error(`timed out waiting for ${typeof what === 'function' ? what() : what}`)
    await delay(25)
  }
}

/** A logger that keeps its lines. */
export function memoryLog() {
  const lines = []
  const at = (level) => (fields, msg) => lines.push({ level, ...fields, msg })
  return {
    lines,
    debug: at('debug'),
    info: at('info'),
    warn: at('warn'),
    error: at('error'),
    has: (pattern) => lines.some(({ msg }) => pattern.test(msg)),
  }
}

/** One HTTP request, with the path sent exactly as written. */
export function http(base, path, { method = 'GET', headers = {}, json, form, body, localAddress } = {}) {
  if (json !== undefined)
    [body, headers] = [JSON.stringify(json), { 'content-type': 'application/json', ...headers }]
  if (form !== undefined)
    [body, headers] = [form, { 'content-type': 'application/x-www-form-urlencoded', ...headers }]
  const { hostname, port } = new URL(base)
  return new Promise((resolve, reject) => {
    const options = {
      hostname,
      port,
      path: path.replace(/^http:\/\/[^/]+/, ''),
      method,
      headers,
      localAddress,
      agent: false,
    }
    httpRequest(options, (response) => {
      const chunks = []
      response.on('data', (chunk) => chunks.push(chunk)).on('error', reject)
      response.on('end', () => {
        const bytes = Buffer.concat(chunks)
        const isJson = bytes.length > 0 && response.headers['content-type'] === 'application/json'
        resolve({
          status: response.statusCode,
          headers: response.headers,
          bytes,
          text: bytes.toString(),
          json: isJson ? JSON.parse(bytes) : undefined,
        })
      })
    })
      .on('error', reject)
      .end(body)
  })
}

/** Starts a program. `output` grows as it runs, and `done` has the rest. It is ended with the test. */
export function start(t, command, args, { input, clean = (text) => text, ...options } = {}) {
  const child = spawn(command, args, { ...options, env: { ...process.env, ...options.env } })
  const run = { child, stdout: '', stderr: '', output: '' }
  let raw = ''
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      run[name] += text
      run.output = clean((raw += text))
    })
  }
  child.stdin.on('error', () => undefined)
  if (input !== undefined) child.stdin.end(input)
  run.done = new Promise((resolve, reject) =>
    child
      .on('error', reject)
      .on('close', (code, signal) => resolve(Object.assign(run, { code, signal, ended: true }))),
  )
  run.stop = (signal = 'SIGTERM') => (child.kill(signal), run.done)
  run.waitFor = (pattern, timeoutMs = 60_000) =>
    until(
      () => `${pattern} from ${command} ${args.join(' ')}:\n${run.output.slice(-3000)}`,
      () => {
        const match = pattern.exec(run.output)
        if (!match && run.ended)
          throw new Error(`${command} ended without ${pattern}:\n${run.output.slice(-3000)}`)
        return match
      },
      timeoutMs,
    )
  t.teardown(() => run.ended || run.stop('SIGKILL'))
  return run
}

export function zygote(t, args, options) {
  return start(t, process.execPath, [BIN, ...args], options).done
}

/** A server in this process, on a free port of loopback. */
export async function serve(t, files = {}, options = {}) {
  const { Server } = await import('../../dist/index.js')
  const dir = typeof files === 'string' ? files : makeSite(t, files)
  const log = memoryLog()
  const server = await new Server({ dir, port: 0, log, ...options }).start()
  t.teardown(() => server.stop())
  const { url } = server
  const get = (path, more) => http(url, path, more)
  const site = {
    dir,
    url,
    log,
    server,
    get,
    post: (path, more) => get(path, { method: 'POST', ...more }),
    cli: (...args) => zygote(t, [...args, '--server', url]),
    chain: (identity, more) => get(`/chain?${new URLSearchParams(identity)}`, more),
    /** As a machine does it: /chain, then the cell that the script jumps to. */
    async boot(identity, more) {
      const script = (await site.chain(identity, more)).text
      const selected = selectedIn(script)
      const cellUrl = selected && urlOf(script, selected)
      return { script, selected, cellUrl, cell: cellUrl && (await get(cellUrl, more)) }
    },
  }
  return site
}

/** The symbol that a /chain script jumps to before any menu. */
export function selectedIn(script) {
  return /^goto (\S+)$/m.exec(script.slice(0, script.search(/^menu /m)))?.[1]
}

/** The URL that a label of a /chain script chains to. */
export function urlOf(script, symbol) {
  return /^chain .*?(http\S+)/.exec(script.split(`\n:${symbol}\n`)[1] ?? '')?.[1]
}
