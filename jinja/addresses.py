"""Ansible's ipaddr family, on Python's own ipaddress. A query that is not here is an error, never a guess."""
import functools
import ipaddress
import re

from client_text import map_text, settled
from values import require


def parse(value, version=None):
    """An address with its prefix, or None."""
    if isinstance(value, bool) or not isinstance(value, (str, int)) or not value or "%" in str(value):
        return None
    number, slash, prefix = str(value).partition("/")
    try:
        if number.isascii() and number.isdigit():
            number = ipaddress.IPv6Address(int(number)) if version == 6 and not slash else ipaddress.ip_address(int(number))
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
    return (size(own) <= 2 or own.ip not in (own.network[0], own.network[-1])) and str(own)


def among(*networks):
    """Whether all of an address's network lies in one of these."""
    outers = [ipaddress.ip_network(network) for network in networks]
    return lambda own: any(own.version == outer.version and own.network.subnet_of(outer) for outer in outers)


def alone(own):
    return ipaddress.ip_interface(own.ip)


is_loopback = among("127.0.0.0/8", "::1")
is_multicast = among("224.0.0.0/4", "ff00::/8")
is_link_local = among("169.254.0.0/16", "fe80::/10")
# As netaddr has them. Python's own list includes the ranges for documentation.
is_private = among(
    *"10.0.0.0/8 100.64.0.0/10 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.168.0.0/16".split(),
    *"198.18.0.0/15 239.0.0.0/8 fc00::/7 fe80::/10 fec0::/10".split(),
)


def is_public(own):
    is_mask = re.fullmatch("1*0*|0*1*", format(int(own.ip), "0%db" % own.max_prefixlen))
    return not is_mask and not any(test(alone(own)) for test in (is_multicast, is_private, is_loopback))


def converted(own):
    """Between IPv4 and its place in IPv6."""
    if own.version == 4:
        return "::ffff:%s/%d" % (own.ip, own.network.prefixlen + 96)
    return among("::ffff:0:0/96")(own) and "%s/%d" % (own.ip.ipv4_mapped, own.network.prefixlen - 96)


# These let a value through as it was written, or not at all.
KINDS = {
    "link-local": lambda own: is_link_local(alone(own)),
    "lo": lambda own: is_loopback(alone(own)),
    "loopback": lambda own: is_loopback(alone(own)),
    "multicast": is_multicast,
    "private": is_private,
    "public": is_public,
    "unicast": lambda own: not is_multicast(own),
}
NEED_PREFIX = ("first_usable", "last_usable", "next_usable", "previous_usable", "range_usable", "peer")


QUERIES = {
    "address": lambda own: str(own.ip) if is_host(own) or own.version == 6 else None,
    "address/prefix": with_prefix,
    "broadcast": lambda own: str(own.network[-1]) if size(own) > 2 else None,
    "cidr": str,
    "first_usable": lambda own: str(usable(own)[0]) if size(own) > 1 else None,
    "host": lambda own: str(own) if is_host(own) else None,
    "hostmask": lambda own: str(own.hostmask),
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
    "gw": "address/prefix",
    "hostnet": "address/prefix",
    "router": "address/prefix",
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
    has_prefix = "/" in str(value)
    suffix = "/%d" % own.network.prefixlen if has_prefix else ""
    if str(value).partition("/")[0].isdigit():
        value = str(own)
    if query == "":
        return str(own.ip) + suffix
    if query == "int":
        return "%d%s" % (int(own.ip), suffix) if has_prefix else int(own.ip)
    if query == "wrap":
        return "[%s]%s" % (own.ip, suffix) if own.version == 6 else value
    if query in ("ipv4", "v4", "ipv6", "v6"):
        return value if own.version == int(query[-1]) else converted(own)
    if query in KINDS:
        return value if KINDS[query](own) else None
    if query in NEED_PREFIX and not has_prefix:
        raise ValueError("ipaddr(%r) needs an address with its prefix, not %s" % (query, own.ip))
    if query == "bool":
        return True
    if query in QUERIES:
        return QUERIES[query](own)
    if re.fullmatch(r"-?\d+", str(query)):
        if size(own) == 1:
            return str(own.ip) + suffix
        is_inside = -size(own) <= int(query) < size(own)
        return is_inside and "%s/%d" % (own.network[int(query)], own.network.prefixlen)
    outer = parse(query)
    if outer is None:
        raise ValueError("ipaddr has no query %r here" % query)
    return value if among(outer.network)(own) else None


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
    if size(own) == 1 and prefix <= network.max_prefixlen:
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
    return isinstance(require(value), str) and ipaddr(ipaddr(value), "wrap") or value


def network_in_network(outer, inner):
    return among(needed(outer, "network_in_network").network)(needed(inner, "network_in_network"))


# How many digits stand together, what stands between them, and whether they are capitals.
MAC_STYLES = {
    "bare": (12, "", True),
    "cisco": (4, ".", False),
    "eui48": (2, "-", True),
    "linux": (2, ":", False),
    "pgsql": (6, ":", False),
    "postgresql": (6, ":", False),
    "psql": (6, ":", False),
    "win": (2, "-", True),
}


def hwaddr(value, query=""):
    groups = re.split("[-:.]", str(value).lower())
    # Only a group of one byte or two may leave out its leading zeros.
    width = {3: 4, 6: 2}.get(len(groups), 0)
    digits = "".join(group.zfill(width) for group in groups)
    if len(groups) not in (1, 2, 3, 6) or not all(groups) or not re.fullmatch("[0-9a-f]{12}", digits):
        if query in ("", "bool"):
            return None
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
    "network_in_network": network_in_network,
    "next_nth_usable": lambda value, count: neighbour(needed(value, "next_nth_usable"), count),
    "nthhost": nthhost,
    "previous_nth_usable": lambda value, count: neighbour(needed(value, "previous_nth_usable"), -count),
}
MAPPED = re.compile(r"(?<![\w:])::ffff:[0-9a-f]{1,4}:[0-9a-f]{1,4}(?![\w:.])")


def dotted(function):
    """Python before 3.13 writes ::ffff:192.0.2.1 all in hex."""
    rewrite = lambda text: MAPPED.sub(lambda found: "::ffff:%s" % ipaddress.ip_address(found[0]).ipv4_mapped, text)
    return functools.wraps(function)(lambda *args, **named: map_text(function(*args, **named), rewrite))


FILTERS = {name: dotted(function) for name, function in FILTERS.items()}
