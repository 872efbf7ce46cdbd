import fc from 'fast-check'
import t from 'tap'
import { NETWORK_FILTERS as filters } from '../../dist/render/network-filters.js'

const SEEDED = { seed: 5, numRuns: 300 }

t.test('network filters', async (t) => {
  for (const [name, args, expected] of [
    ['ip_add', ['192.0.2.255/23', '1'], '192.0.3.0/23'],
    ['ip_add', ['2001:db8::ffff', 1], '2001:db8::1:0'],
    ['ip_host', ['192.0.2.77/24', 5], '192.0.2.5/24'],
    ['ip_host', ['192.0.2.0 255.255.255.0', -2], '192.0.2.254/24'],
    ['ip_subnet', ['192.0.2.0/24', 31, 3], '192.0.2.6/31'],
    ['ip_subnet', ['2001:db8::/48', 64, 10], '2001:db8:0:a::/64'],
    ['ip_peer', ['192.0.2.7/31'], '192.0.2.6/31'],
    ['ip_peer', ['192.0.2.5/30'], '192.0.2.6/30'],
    ['ip_address', ['2001:DB8:0::1/64'], '2001:db8::1'],
    ['ip_network', ['192.0.2.77/26'], '192.0.2.64/26'],
    ['prefix_length', ['255.255.254.0'], 23],
    ['prefix_length', ['::/0'], 0],
    ['netmask', [0], '0.0.0.0'],
    ['netmask', ['192.0.2.1/26'], '255.255.255.192'],
    ['wildcard', ['/26'], '0.0.0.63'],
    ['mac', ['00-00-5E-00-53-01'], '00:00:5e:00:53:01'],
    ['mac', ['00005e005301', 'cisco'], '0000.5e00.5301'],
    ['mac', ['0000.5e00.5301', 'hp'], '00005e-005301'],
    ['port_range', ['swp1-3, 7'], ['swp1', 'swp2', 'swp3', 'swp7']],
    ['port_range', ['xe-0/0/1-xe-0/0/2,Po1'], ['xe-0/0/1', 'xe-0/0/2', 'Po1']],
    ['port_range', ['Ethernet0-8', 4], ['Ethernet0', 'Ethernet4', 'Ethernet8']],
    ['port_range', [[10, '08-09']], ['10', '08', '09']],
    ['compact_range', [[12, 10, '11', 20, 10]], '10-12,20'],
    ['compact_range', [['Et1/2', 'Et1/1', 'Et2/1']], 'Et1/1-2,Et2/1'],
  ])
    t.strictSame(filters[name](...args), expected, `${name} ${args}`)

  for (const [name, args, message] of [
    ['ip_add', ['255.255.255.255', 1], /plus 1 is no address/],
    ['ip_add', ['192.0.2.256', 1], /needs an address/],
    ['ip_add', ['192.0.2.1'], /not undefined/],
    ['ip_host', ['192.0.2.0/30', 4], /has no address number 4/],
    ['ip_host', ['192.0.2.0', 1], /needs a prefix length/],
    ['ip_subnet', ['192.0.2.0/24', 23], /has no \/23/],
    ['ip_peer', ['192.0.2.4/30'], /needs one end/],
    ['netmask', ['255.0.255.0'], /needs a prefix length/],
    ['mac', ['00005e005301', 'dots'], /use colon, hyphen/],
    ['port_range', ['swp4-1'], /needs ranges/],
    ['port_range', ['Et1/1-2/4'], /needs ranges/],
    ['port_range', ['1-99999999999'], /at most/],
  ])
    t.throws(() => filters[name](...args), message, `${name} ${args}`)

  const roundTrip = fc.property(fc.uniqueArray(fc.nat(60)), (numbers) => {
    const back = filters.port_range(filters.compact_range(numbers)).map(Number)
    return back.join() === numbers.toSorted((a, b) => a - b).join()
  })
  t.doesNotThrow(() => fc.assert(roundTrip, SEEDED))
})
