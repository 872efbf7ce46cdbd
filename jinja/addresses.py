"""Ansible's ipaddr family, on Python's own ipaddress. A query that is not here is an error, never a guess."""
import ipaddress
import re

from client_text import settled
from values import require


def parse(value, version=None):
    """An address with its prefix, or None."""
    if isinstance(value, bool) or not isinstance(value, (str, int)):
        return None
    number, slash, prefix = str(value).partition("/")
    try:
        if number.isascii() and number.isdigit():
            number = ipaddress.IPv6Address(int(number)) if version == 6 else ipaddress.ip_address(int(number))
        found = ipaddress.ip_interface("%s%s%s" % (number, slash, prefix))
    except ValueError:
        return None
    return found if version in (None, found.version) else None


def needed(value, name):
    found = parse(require(value))
    if found is None:
        raise ValueError("%s needs an address or a network, not %r" % (name, value))
    return found


def size(own):
    return own.network.num_addresses


def is_first(own):
    return own.ip == own.network.network_address


def is_host(own):
    return size(own) <= 2 or not is_first(own)


def usable(own):
    """The first and last address for a host."""
    edge = 1 if size(own) > 2 else 0
    return own.network[edge], own.network[-1 - edge]


def neighbour(own, step):
    first, last = usable(own)
    return str(own.ip + step) if size(own) > 1 and int(first) <= int(own.ip) + step <= int(last) else None


def peer(own):
    offset = int(own.ip) - int(own.network[0])
    if size(own) != 2 and not (size(own) == 4 and offset in (1, 2)):
        raise ValueError("%s is not one end of a point-to-point network" % own)
    return str(own.network[-1 - offset])


def with_prefix(own):
    return str(own) if size(own) == 2 or (size(own) > 2 and own.ip not in (own.network[0], own.network[-1])) else None


QUERIES = {
    "address": lambda own: str(own.ip) if is_host(own) or own.version == 6 else None,
    "address/prefix": with_prefix,
    "broadcast": lambda own: str(own.network[-1]) if size(own) > 2 else None,
    "cidr": str,
    "first_usable": lambda own: str(usable(own)[0]) if size(own) > 1 else None,
    "host": lambda own: str(own) if is_host(own) else None,
    "hostmask": lambda own: str(own.hostmask),
    "int": lambda own: int(own.ip) if size(own) == 1 else "%d/%d" % (int(own.ip), own.network.prefixlen),
    "ip/prefix": lambda own: str(own) if size(own) > 1 and is_host(own) else None,
    "ip_netmask": lambda own: "%s %s" % (own.ip, own.netmask) if size(own) > 1 and is_host(own) else None,
    "last_usable": lambda own: str(usable(own)[1]) if size(own) > 1 else None,
    "net": lambda own: str(own.network) if size(own) > 1 and is_first(own) else None,
    "netmask": lambda own: str(own.netmask),
    "network": lambda own: str(own.network[0]),
    "network_netmask": lambda own: "%s %s" % (own.network[0], own.netmask),
    "network_wildcard": lambda own: "%s %s" % (own.network[0], own.hostmask),
    "next_usable": lambda own: neighbour(own, 1),
    "peer": peer,
    "prefix": lambda own: own.network.prefixlen,
    "previous_usable": lambda own: neighbour(own, -1),
    "range_usable": lambda own: "%s-%s" % usable(own) if size(own) > 1 else None,
    "revdns": lambda own: own.ip.reverse_pointer + ".",
    "size": size,
    "size_usable": lambda own: size(own) - 2 if size(own) > 2 else 2 * (size(own) - 1),
    "subnet": lambda own: str(own.network),
    "type": lambda own: "address" if size(own) == 1 or not is_first(own) else "network",
    "version": lambda own: own.version,
}
for alias, name in {
    "ip": "address",
    "host/prefix": "address/prefix",
    "gateway": "address/prefix",
    "network/prefix": "subnet",
    "network_id": "network",
    "wildcard": "hostmask",
}.items():
    QUERIES[alias] = QUERIES[name]


def ipaddr(value, query="", version=None):
    value = require(settled(value))
    if isinstance(value, (list, tuple)):
        return [found for found in (ipaddr(item, query, version) for item in value) if found]
    own = parse(value, version)
    if own is None:
        return False
    if query == "":
        return str(own) if "/" in str(value) else str(own.ip)
    if query == "bool":
        return True
    if query in QUERIES:
        return QUERIES[query](own)
    if re.fullmatch(r"-?\d+", str(query)):
        if size(own) == 1:
            return str(own)
        is_inside = -size(own) <= int(query) < size(own)
        return is_inside and "%s/%d" % (own.network[int(query)], own.network.prefixlen)
    outer = parse(query)
    if outer is None:
        raise ValueError("ipaddr has no query %r here" % query)
    return outer.version == own.version and own.network.subnet_of(outer.network) and value


def ipsubnet(value, query="", index=None):
    own = parse(require(value))
    if own is None:
        return False
    network = own.network
    if query == "":
        return str(network)
    if not str(query).isdigit():
        outer = needed(query, "ipsubnet").network
        if not network.subnet_of(outer):
            raise ValueError("%s is not in %s" % (network, outer))
        return str((int(network[0]) - int(outer[0])) // size(own) + 1)
    prefix = int(query)
    if size(own) == 1:
        wider = [network.supernet(new_prefix=length) for length in range(prefix, network.prefixlen)]
        return str(wider[int(index or 0)]) if wider else str(network)
    if not network.prefixlen <= prefix <= network.max_prefixlen:
        raise ValueError("%s has no subnets of length %d" % (network, prefix))
    count = 2 ** (prefix - network.prefixlen)
    if index is None:
        return str(count)
    return -count <= int(index) < count and "%s/%d" % (network[int(index) % count * (size(own) // count)], prefix)


def nthhost(value, index):
    own = needed(value, "nthhost")
    return -size(own) <= int(index) < size(own) and str(own.network[int(index)])


def ipwrap(value):
    if isinstance(value, (list, tuple)):
        return [ipwrap(item) for item in value]
    own = isinstance(require(value), str) and parse(value, 6)
    return "[%s]%s" % (own.ip, "/%d" % own.network.prefixlen if size(own) > 1 else "") if own else value


# How many digits stand together, what stands between them, and whether they are capitals.
MAC_STYLES = {
    "bare": (12, "", True),
    "cisco": (4, ".", False),
    "eui48": (2, "-", True),
    "linux": (2, ":", False),
    "pgsql": (6, ":", False),
    "win": (2, "-", True),
}


def hwaddr(value, query=""):
    digits = re.sub("[-:.]", "", str(value)).lower()
    if not re.fullmatch("[0-9a-f]{12}", digits):
        if query in ("", "bool"):
            return False
        raise ValueError("hwaddr needs a MAC address, not %r" % value)
    if query == "unix":
        return ":".join("%x" % byte for byte in bytes.fromhex(digits))
    if query in ("", "bool", "int"):
        return {"": value, "bool": True, "int": int(digits, 16)}[query]
    if query not in MAC_STYLES:
        raise ValueError("hwaddr has no query %r here" % query)
    width, separator, is_upper = MAC_STYLES[query]
    return separator.join(re.findall("." * width, digits.upper() if is_upper else digits))


FILTERS = {
    "hwaddr": hwaddr,
    "ipaddr": ipaddr,
    "ipmath": lambda value, amount: str(needed(value, "ipmath").ip + amount),
    "ipsubnet": ipsubnet,
    "ipv4": lambda value, query="": ipaddr(value, query, 4),
    "ipv6": lambda value, query="": ipaddr(value, query, 6),
    "ipwrap": ipwrap,
    "macaddr": hwaddr,
    "network_in_network": lambda outer, inner: bool(ipaddr(inner, outer)),
    "next_nth_usable": lambda value, count: neighbour(needed(value, "next_nth_usable"), count),
    "nthhost": nthhost,
    "previous_nth_usable": lambda value, count: neighbour(needed(value, "previous_nth_usable"), -count),
}
