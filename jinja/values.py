"""Values as they travel to and from the server. See src/render/jinja/values.ts."""
from collections.abc import Iterable

from jinja2 import StrictUndefined, Undefined

from client_text import leaves, lift, marked


class Missing(StrictUndefined):
    """As in Ansible, `a.b.c | default(1)` holds even if there is no `a`."""

    __slots__ = ()

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __getitem__(self, _):
        return self


class Numbered(dict):
    """A mapping with numbers for keys. JavaScript forgets whether they were written as text, so both work."""

    @staticmethod
    def _key(key):
        is_number = isinstance(key, str) and key.isascii() and key.isdigit() and str(int(key)) == key
        return int(key) if is_number else key

    def __contains__(self, key):
        return super().__contains__(key) or super().__contains__(self._key(key))

    def __missing__(self, key):
        if key not in self:
            raise KeyError(key)
        return self[self._key(key)]

    def get(self, key, default=None):
        return self[key] if key in self else default


def require(value):
    """`a if b`, with no else, gives a plain Undefined, which prints as nothing."""
    for leaf in leaves(value):
        if isinstance(leaf, StrictUndefined):
            leaf._fail_with_undefined_error()
    return value


def decode(value):
    if isinstance(value, str):
        return lift(value)
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    pairs = [(Numbered._key(lift(key)), decode(item)) for key, item in value["pairs"]]
    return (Numbered if any(isinstance(key, int) for key, _ in pairs) else dict)(pairs)


def encode(value):
    if isinstance(value, Undefined):
        return str(value)
    if isinstance(value, str):
        return marked(value)
    if isinstance(value, dict):
        return {"pairs": [[marked(str(key)), encode(item)] for key, item in value.items()]}
    return [encode(item) for item in value] if isinstance(value, Iterable) else value
