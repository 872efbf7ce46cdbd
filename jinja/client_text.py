"""Keeps track of a client's text, with the marks of src/render/client-text.ts.

To a template it is a string like any other, so comparisons, lookups and sorting are Jinja2's own.
"""
import re
from collections.abc import Iterator, MappingView

from jinja2 import Undefined

OPENERS = {"text": "\ufdd0", "json": "\ufdd1", "xml": "\ufdd4"}
STAMP, CLOSE = "\ufdd5", "\ufdd6"
RESERVED = re.compile("\ufdd5\\d*(?=\ufdd6)|[\ufdd0-\ufddc]")
PIECE = re.compile("([\ufdd0-\ufdd4])([^\ufdd0-\ufddc]*)(\ufdd5\\d+)?\ufdd6")
WORD = re.compile(r"[\w.:/-]*\Z", re.ASCII)
# A printable letter that has no case, so that it comes through most functions as it is.
MASK = "\u9fa5"
INERT = (str, bytes, int, float, range, type(None), Undefined)


class Sent(str):
    """Text of which a client chose some or all. The sandbox hides `_marked`, which says which."""

    def __str__(self):
        return self

    def __getitem__(self, index):
        return derive(lambda text: str.__getitem__(text, index), [self])

    def __iter__(self):
        shadow = masked(self)
        return (mark(own) if hidden == MASK else own for own, hidden in zip(str.__iter__(self), shadow))


def lift(text):
    """From text with marks in it."""
    if CLOSE not in text:
        return text
    sent = Sent(RESERVED.sub("", text))
    sent._marked = text
    return sent


def marked(text):
    return text._marked if isinstance(text, Sent) else text


def mark(text, form="text"):
    own = RESERVED.sub("", plain(text))
    return own and lift(OPENERS[form] + own + CLOSE)


def plain(text):
    return str.__str__(text) if isinstance(text, Sent) else text


def masked(text):
    return PIECE.sub(lambda piece: MASK * len(piece[2]), text._marked) if isinstance(text, Sent) else text


def concat(parts):
    return lift("".join(map(marked, parts)))


def leaves(value):
    if isinstance(value, dict):
        value = value.items()
    if isinstance(value, (list, tuple, set, frozenset, MappingView)):
        for item in value:
            yield from leaves(item)
    else:
        yield value


def map_text(value, change):
    if isinstance(value, str):
        return change(value)
    if isinstance(value, dict):
        return {map_text(key, change): map_text(item, change) for key, item in value.items()}
    if isinstance(value, (list, tuple, set, frozenset, MappingView)):
        items = [map_text(item, change) for item in value]
        return tuple(items) if isinstance(value, tuple) else items
    return value


def mark_all(value):
    if any(isinstance(leaf, bytes) for leaf in leaves(value)):
        raise ValueError("A client's text cannot be made into bytes")
    return map_text(value, mark)


def settled(value):
    """A generator can be read only once."""
    return list(value) if isinstance(value, Iterator) else value


def has_sent(value):
    return any(isinstance(leaf, Sent) for leaf in leaves(value))


def only_words(value):
    sent = (leaf for leaf in leaves(value) if isinstance(leaf, Sent))
    return all(WORD.match(piece[2]) for leaf in sent for piece in PIECE.finditer(leaf._marked))


def derive(call, args):
    """Calls a pure function, and again with the client's text masked. What differs is the client's."""
    unknown = [leaf for leaf in leaves(args) if isinstance(leaf, Sent) or not isinstance(leaf, INERT)]
    result = call(*args)
    if not unknown:
        return result
    result = settled(result)
    # There is no looking into a namespace or a loop.
    if not all(isinstance(leaf, Sent) for leaf in unknown):
        return mark_all(result)
    try:
        shadow = settled(call(*map_text(args, masked)))
    except Exception:
        return mark_all(result)
    return align(result, shadow)


def align(result, shadow):
    if isinstance(result, Sent):
        return result
    if isinstance(result, str) and isinstance(shadow, str):
        return align_text(result, shadow)
    if type(result) in (list, tuple) and type(shadow) is type(result) and len(result) == len(shadow):
        return type(result)(map(align, result, shadow))
    return mark_all(result)


def align_text(result, shadow):
    """What stays unmarked is always the site's text, in the site's order."""
    head, *rest = re.split("(%s+)" % MASK, shadow)
    if not rest:
        return result if result == shadow else mark(result)
    if not result.startswith(head):
        return mark(result)
    parts, at = [head], len(head)
    for index in range(0, len(rest), 2):
        gap, own = rest[index : index + 2]
        if index == len(rest) - 2:
            start = len(result) - len(own)
        elif len(result) == len(shadow) and result.startswith(own, at + len(gap)):
            start = at + len(gap)
        else:
            start = result.find(own, at)
        if start < at or not result.startswith(own, start):
            return concat(parts + [mark(result[at:])])
        parts += [mark(result[at:start]), own]
        at = start + len(own)
    return concat(parts)
