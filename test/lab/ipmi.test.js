// The real ipmitool against OpenIPMI's simulated BMC, in a namespace.
import { chmodSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { needs, Node } from '../support/lab.js'
import { matches } from '../support/match.js'
import { makeSite, until, writeFiles } from '../support/site.js'

const PASSWORD = '-s3cr$et'

/** Its chassis is a script that keeps the power in a file, and logs what it is told. */
async function startBmc(t, node) {
  const dir = makeSite(t, { power: '0', told: '', 'command-lines': '' })
  writeFiles(dir, {
    chassis: `#!/bin/sh
      cd ${dir}
      [ "$1" = set ] || { echo "power:$(cat power)"; exit; }
      shift; echo "$*" >>told
      [ "$1" != power ] || echo "$2" >power`,
    'bin/ipmitool': `#!/bin/sh\necho "$*" >>${dir}/command-lines\nexec /usr/bin/ipmitool "$@"`,
    'lan.conf': `name "bmc"
      set_working_mc 0x20
      startlan 1
        addr 127.0.0.1 6230
        priv_limit admin
        allowed_auths_operator md5
        allowed_auths_admin md5
        guid 0123456789abcdef0123456789abcdef
      endlan
      chassis_control "${dir}/chassis"
      user 2 true "admin" "${PASSWORD}" admin 10 md5
      user 3 true "tech" "tech" operator 10 md5\n`.replace(/^ +/gm, ''),
    'bmc.emu': 'mc_setbmc 0x20\nmc_add 0x20 0 no-device-sdrs 0x23 9 8 0x9f 0x1291 0xf02\nmc_enable 0x20\n',
  })
  for (const script of ['chassis', 'bin/ipmitool']) chmodSync(join(dir, script), 0o755)
  const bmc = node.start('ipmi_sim', ['-c', 'lan.conf', '-f', 'bmc.emu', '-s', dir, '-n'], { cwd: dir })
  await until(
    () => `the BMC: ${bmc.output}`,
    async () => (await node.run('ss', ['-Hlun'])).stdout.includes(':6230'),
  )
  const take = (name) => {
    const lines = readFileSync(join(dir, name), 'utf8').split('\n').slice(0, -1)
    writeFileSync(join(dir, name), '')
    return lines
  }
  return { dir, take }
}

t.test('status, on, cycle, off and queue add --reboot', needs('ipmi_sim', 'ipmitool'), async (t) => {
  const node = new Node(t)
  const { dir, take } = await startBmc(t, node)
  const url = 'ipmi://127.0.0.1:6230'
  const hosts = [
    { name: 'old', serial: 'OLD1', bmc: { url, user: 'admin', password: { env: 'BMC' } } },
    { name: 'tech', serial: 'T1', bmc: { url: 'ipmi://tech:tech@127.0.0.1:6230', privilege: 'operator' } },
    { name: 'wrong', serial: 'W1', bmc: { url, user: 'admin', password: 'mistaken' } },
  ]
  const site = makeSite(t, {
    'config/zygote.yml': JSON.stringify({ hosts, bmc: { cipher_suite: 3 } }),
    'cells/hello/boot.njk': '#!ipxe\n',
  })
  const env = { BMC: PASSWORD, IPMITOOL_PASSWORD: 'another', PATH: `${dir}/bin:${process.env.PATH}` }
  const server = await node.serve(site, [], { env })
  const power = async (...args) => (await node.zygote('power', ...args)).output
  const bootFlags = () =>
    take('command-lines').flatMap((line) => {
      t.notOk(line.includes(PASSWORD))
      return /raw 0 8 5 (.*)/.exec(line)?.[1] ?? []
    })

  t.same(await node.json('power', 'status', 'old'), [{ machine: 'old', method: 'ipmi', state: 'off' }])
  t.equal(await power('on', 'old'), 'old: Powered on by IPMI, to boot from the network once, in UEFI mode\n')
  t.same([take('told'), bootFlags()], [['boot pxe', 'power 1'], ['160 4 0 0 0']])
  t.match(await power('on', 'old'), /on already/)
  t.match(await power('status', 'tech'), /^tech +on +IPMI$/m)

  await node.run('curl', [
    '-fs',
    '--noproxy',
    '*',
    'http://127.0.0.1:7000/chain?serial=OLD1&ipxe-platform=pcbios',
  ])
  matches(t, await node.zygote('queue', 'add', 'old', 'hello', '--reboot'), {
    code: 0,
    stdout: /^Queued job 1.*\nold: Restarted by IPMI, to boot from the network once, in BIOS mode\n$/,
  })
  const told = []
  await until('the power to return', () => told.push(...take('told')) === 3)
  t.same([told, bootFlags()], [['boot pxe', 'power 0', 'power 1'], ['128 4 0 0 0']])

  matches(t, await node.zygote('power', 'off', 'wrong'), {
    code: 1,
    stderr:
      /Cannot power off wrong through the BMC at 127.0.0.1:6230: it gave no answer, or refused the login/,
  })
  t.equal(await power('off', 'tech'), 'tech: Powered off by IPMI\n')
  t.same(take('told'), ['power 0'])
  t.notOk(server.output.includes(PASSWORD))
})
