// The servers that Zygote is measured against, each set up as its own documentation advises.
import { chmodSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { PASSWORD } from '../test/support/postgres.js'
import { makeSite, until, writeFiles } from '../test/support/site.js'
import { SERVER } from './measure.js'

async function launch(scope, node, port, command, args, options) {
  const peer = node.start(command, args, options)
  scope.teardown(() => peer.stop())
  await until(
    () => `${command}: ${peer.output}`,
    async () => (await node.run('ss', ['-Hlntu', `sport = :${port}`])).stdout !== '',
  )
  return peer
}

/** A folder that peers which drop root can read. */
export function publicFolder(scope, files) {
  const dir = makeSite(scope, files)
  chmodSync(dir, 0o755)
  return dir
}

export function dnsmasq(scope, node, port, ...args) {
  const dir = makeSite(scope)
  const files = [`--dhcp-leasefile=${dir}/leases`, `--log-facility=${dir}/log`, '--pid-file=']
  return launch(scope, node, port, 'dnsmasq', [
    '-k',
    '-C',
    '/dev/null',
    '--port=0',
    '--user=root',
    ...files,
    ...args,
  ])
}

export function tftpdHpa(scope, node, root) {
  return launch(scope, node, 69, 'in.tftpd', ['--foreground', '--ipv4', '--secure', root])
}

export function nginx(scope, node, root) {
  const dir = makeSite(scope)
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((kind) => `${kind}_temp_path ${dir};`)
    .join(' ')
  writeFiles(dir, {
    'nginx.conf': `daemon off; user root; worker_processes auto; pid ${dir}/pid; error_log ${dir}/errors; events {}
      http { ${temporary} sendfile on; tcp_nopush on; access_log ${dir}/log; server { listen 7000; root ${root}; } }`,
  })
  return launch(scope, node, 7000, 'nginx', ['-e', join(dir, 'errors'), '-c', join(dir, 'nginx.conf')])
}

/** Memfile writes each lease to its file, but does not wait for the disk. Only warnings are logged. */
export function kea(scope, node, more = {}) {
  const dir = makeSite(scope)
  const settings = {
    'interfaces-config': { interfaces: ['eth0'], 'dhcp-socket-type': 'udp' },
    'lease-database': { type: 'memfile', persist: true, name: join(dir, 'leases.csv') },
    'valid-lifetime': 3600,
    subnet4: [{ id: 1, subnet: '198.18.0.0/15', pools: [{ pool: '198.18.0.100 - 198.19.255.250' }] }],
    loggers: [{ name: 'kea-dhcp4', severity: 'WARN', output_options: [{ output: 'stdout' }] }],
    ...more,
  }
  writeFiles(dir, { 'kea.json': JSON.stringify({ Dhcp4: settings }) })
  const env = { KEA_PIDFILE_DIR: dir, KEA_LOCKFILE_DIR: dir, KEA_DHCP_DATA_DIR: dir }
  return launch(scope, node, 67, 'kea-dhcp4', ['-c', join(dir, 'kea.json')], { env })
}

/** On a database of this cluster, with the threads that Kea's manual advises for PostgreSQL. */
export async function keaOnPostgres(scope, node, cluster) {
  const url = await cluster.createDatabase()
  const schema = readFileSync('/usr/share/kea/scripts/pgsql/dhcpdb_create.pgsql', 'utf8')
  await cluster.sql(url, `SET ROLE zygote; ${schema}`)
  const name = /\/(\w+)\?/.exec(url)[1]
  return kea(scope, node, {
    'lease-database': { type: 'postgresql', name, host: cluster.folder, user: 'zygote', password: PASSWORD },
    'multi-threading': { 'enable-multi-threading': true, 'thread-pool-size': 8, 'packet-queue-size': 88 },
  })
}

/** Tells a miss of ours from a limit of Node.js. `kind` is dhcp, tftp or http. */
export const bare =
  (kind) =>
  (scope, node, root = '') => {
    const program = fileURLToPath(new URL('bare-server.js', import.meta.url))
    return launch(scope, node, { dhcp: 67, tftp: 69, http: 7000 }[kind], process.execPath, [
      program,
      kind,
      SERVER,
      root,
    ])
  }
