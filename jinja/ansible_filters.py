"""The filters and tests of Ansible that switch templates use most. Those for addresses are in addresses.py."""
import base64
import functools
import hashlib
import itertools
import json
import math
import operator
import posixpath
import re
import shlex

from jinja2 import Undefined, pass_environment

from client_text import PIECE, derive, leaves, lift, map_text, marked, only_words, plain, settled
from values import require

try:
    import yaml
except ImportError:
    yaml = None


def pattern_of(pattern, ignorecase=False, multiline=False):
    return re.compile(pattern, (re.I if ignorecase else 0) | (re.M if multiline else 0))


def regex_replace(value="", pattern="", replacement="", ignorecase=False, multiline=False, count=0):
    return pattern_of(pattern, ignorecase, multiline).sub(replacement, str(value), count=count)


def regex_search(value, regex, *groups, **flags):
    found = pattern_of(regex, **flags).search(str(value))
    if not found or not groups:
        return found and found[0]
    return [found[group[3:-1] if group.startswith("\\g") else int(group[1:])] for group in groups]


def regex_findall(value, regex, multiline=False, ignorecase=False):
    return pattern_of(regex, ignorecase, multiline).findall(str(value))


LIST_MERGES = {
    "replace": lambda old, new: new,
    "keep": lambda old, new: old,
    "append": lambda old, new: old + new,
    "prepend": lambda old, new: new + old,
    "append_rp": lambda old, new: [item for item in old if item not in new] + new,
    "prepend_rp": lambda old, new: new + [item for item in old if item not in new],
}


def combine(*mappings, recursive=False, list_merge="replace"):
    if list_merge not in LIST_MERGES:
        raise ValueError("combine's list_merge is one of " + ", ".join(LIST_MERGES))

    def merge(old, new):
        if not isinstance(require(new), dict):
            raise ValueError("combine needs mappings")
        merged = dict(old)
        for key, value in new.items():
            before = merged.get(key)
            if recursive and isinstance(before, dict) and isinstance(value, dict):
                value = merge(before, value)
            elif isinstance(before, list) and isinstance(value, list):
                value = LIST_MERGES[list_merge](before, value)
            merged[key] = value
        return merged

    return functools.reduce(merge, flatten(map(settled, mappings), 1), {})


def flatten(items, levels=None, skip_nulls=True):
    flat = []
    for item in items:
        if skip_nulls and item in (None, "None", "null"):
            continue
        if isinstance(item, (list, tuple)) and (levels is None or levels > 0):
            flat += flatten(item, levels and levels - 1, skip_nulls)
        else:
            flat.append(item)
    return flat


def distinct(items):
    kept = []
    for item in items:
        if item not in kept:
            kept.append(item)
    return kept


def among(wanted):
    def choose(items, others):
        others = settled(others)
        return distinct(item for item in items if (item in others) == wanted)

    return choose


def symmetric_difference(one, other):
    one, other = list(one), list(other)
    return among(False)(one, other) + among(False)(other, one)


def ternary(value, yes, no, none_val=None):
    return none_val if value is None and none_val is not None else yes if value else no


def mandatory(value, msg=None):
    if msg is not None and isinstance(value, Undefined):
        raise ValueError(msg)
    return require(value)


def to_bool(value):
    if require(value) is None or isinstance(value, bool):
        return value
    return (value.lower() if isinstance(value, str) else value) in ("yes", "on", "1", "true", 1)


def truthy(value, convert_bool=False):
    is_no = convert_bool and isinstance(value, str) and value.lower().strip() in ("n", "no", "off", "0", "false", "f")
    return bool(value) and not is_no


@pass_environment
def extract(environment, key, container, morekeys=()):
    keys = [key, *morekeys] if isinstance(morekeys, (list, tuple)) else [key, morekeys]
    return functools.reduce(environment.getitem, keys, container)


# What opens a comment, what starts each of its lines, and what closes it.
COMMENT_STYLES = {
    "plain": ("", "# ", ""),
    "erlang": ("", "% ", ""),
    "c": ("", "// ", ""),
    "cblock": ("/*", " * ", " */"),
    "xml": ("<!--", " - ", "-->"),
}


def comment(text, style="plain", decoration=None, prefix=None, postfix=None):
    if style not in COMMENT_STYLES:
        raise ValueError("comment's style is one of " + ", ".join(COMMENT_STYLES))
    opening, usual, closing = COMMENT_STYLES[style]
    decoration = usual if decoration is None else decoration
    bare = decoration.rstrip()
    lines = [decoration + line for line in require(text).split("\n")]
    lines = [bare if line == decoration else line for line in lines[:-1]] + lines[-1:]
    above = filter(None, [opening, bare if prefix is None else prefix])
    return "\n".join([*above, *lines, bare if postfix is None else postfix, *filter(None, [closing])])


def vlan_parser(vlans, first_line_len=48, other_line_len=44):
    """Lines for `switchport trunk allowed vlan`. Two neighbours are listed, and three or more are a range."""
    numbers = sorted(set(vlans))
    if not all(isinstance(number, int) and 1 <= number <= 4094 for number in numbers):
        raise ValueError("vlan_parser needs numbers from 1 to 4094")
    lines = []
    for _, pairs in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        run = [str(number) for _, number in pairs]
        for word in ["%s-%s" % (run[0], run[-1])] if len(run) > 2 else run:
            if lines and len(lines[-1]) + 1 + len(word) <= (first_line_len if len(lines) == 1 else other_line_len):
                lines[-1] += "," + word
            else:
                lines.append(word)
    return lines


def vlan_expander(text):
    ranges = [[int(end) for end in part.split("-")] for part in text.split(",")]
    return sorted(number for ends in ranges for number in range(ends[0], ends[-1] + 1))


def yaml_library():
    if yaml is None:
        raise ValueError("The YAML filters need PyYAML: install the package python3-yaml")
    return yaml


def dump_yaml(value, **options):
    def dump(own):
        dumper = getattr(yaml_library(), "CSafeDumper", yaml.SafeDumper)
        return yaml.dump(map_text(own, lambda text: str(plain(text))), Dumper=dumper, allow_unicode=True, **options)

    value = require(settled(value))
    if only_words(value):
        return derive(dump, [value])
    # The server quotes a client's text for where it lands, so a word holds its place meanwhile.
    stem = "zygote" + hashlib.sha256(repr(list(leaves(value))).encode()).hexdigest()[:8]
    pieces = []

    def hold(piece):
        pieces.append(piece[0])
        return "%s_%d_" % (stem, len(pieces) - 1)

    text = dump(map_text(value, lambda own: PIECE.sub(hold, marked(own))))
    return lift(re.sub(stem + r"_(\d+)_", lambda found: pieces[int(found[1])], text))


def version(value, other, operator="eq"):
    parts = lambda text: [int(part) if part.isdigit() else part for part in re.findall(r"\d+|[a-z]+|[^\da-z.]+", str(text))]
    if operator not in COMPARISONS:
        raise ValueError("version's operator is one of " + ", ".join(COMPARISONS))
    return COMPARISONS[operator](parts(value), parts(other))


def regex_test(method):
    if method not in ("match", "search", "fullmatch"):
        raise ValueError("match_type is one of match, search, fullmatch")
    return lambda value, pattern, **flags: bool(getattr(pattern_of(pattern, **flags), method)(str(value)))


def digest(value, hashtype="sha1"):
    return hashlib.new(hashtype, str(value).encode()).hexdigest()


COMPARISONS = {
    spelling: getattr(operator, name)
    for name, signs in {"eq": "== =", "ne": "!= <>", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items()
    for spelling in [name, *signs.split()]
}

# These make no strings. See engine.py.
MOVING = {
    "combine": combine,
    "dict2items": lambda mapping, key_name="key", value_name="value": [
        {key_name: key, value_name: value} for key, value in mapping.items()
    ],
    "difference": among(False),
    "extract": extract,
    "flatten": flatten,
    "intersect": among(True),
    "items2dict": lambda items, key_name="key", value_name="value": {
        item[key_name]: item[value_name] for item in items
    },
    "mandatory": mandatory,
    "product": lambda *lists, repeat=1: list(itertools.product(*lists, repeat=repeat)),
    "symmetric_difference": symmetric_difference,
    "ternary": ternary,
    "union": lambda one, other: distinct([*one, *other]),
    "zip": lambda *lists: list(zip(*lists)),
    "zip_longest": lambda *lists, fillvalue=None: list(itertools.zip_longest(*lists, fillvalue=fillvalue)),
}

FILTERS = {
    **MOVING,
    "b64decode": lambda text, encoding="utf-8": base64.b64decode(str(text)).decode(encoding),
    "b64encode": lambda text, encoding="utf-8": base64.b64encode(str(text).encode(encoding)).decode(),
    "basename": posixpath.basename,
    "bool": to_bool,
    "comment": comment,
    "dirname": posixpath.dirname,
    "from_json": lambda text: json.loads(require(text)),
    "from_yaml": lambda text: yaml_library().safe_load(str(text)) if isinstance(require(text), str) else text,
    "hash": digest,
    "log": lambda number, base=math.e: math.log10(number) if base == 10 else math.log(number, base),
    "md5": lambda text: digest(text, "md5"),
    "pow": lambda number, power: math.pow(number, power),
    "quote": lambda text: shlex.quote("" if text is None else str(text)),
    "regex_escape": lambda text: re.escape(str(text)),
    "regex_findall": regex_findall,
    "regex_replace": regex_replace,
    "regex_search": regex_search,
    "sha1": digest,
    "split": lambda text, *args, **named: text.split(*args, **named),
    "to_json": json.dumps,
    "to_nice_json": lambda value, indent=4, sort_keys=True, **options: json.dumps(
        value, indent=indent, sort_keys=sort_keys, **options
    ),
    "vlan_expander": vlan_expander,
    "vlan_parser": vlan_parser,
}

# These keep track of a client's text themselves.
YAML_FILTERS = {
    "to_yaml": lambda value, **options: dump_yaml(value, **{"default_flow_style": None, **options}),
    "to_nice_yaml": lambda value, indent=4, **options: dump_yaml(
        value, indent=indent, default_flow_style=False, **options
    ),
}

TESTS = {
    "all": all,
    "any": any,
    "contains": lambda items, item: item in items,
    "falsy": lambda value, convert_bool=False: not truthy(value, convert_bool),
    "match": regex_test("match"),
    "regex": lambda value, pattern, match_type="search", **flags: regex_test(match_type)(value, pattern, **flags),
    "search": regex_test("search"),
    "subset": lambda one, other: set(one) <= set(other),
    "superset": lambda one, other: set(one) >= set(other),
    "truthy": truthy,
    "version": version,
}
