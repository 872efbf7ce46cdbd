"""For `zygote check`: values that give Jinja2's result, but hardly the one that was meant."""
import re
import sys

NONE_PRINTED = "This prints the word None, where Ansible prints nothing. Add | default('', true), or give a value."
NO = re.compile("false|no|off", re.I)


def watched(value, warn):
    """The same values, which call `warn` when text such as "false" is taken for true."""

    class No(str):
        def __bool__(self):
            caller = sys._getframe(1)
            is_template = "__jinja_template__" in caller.f_globals
            # These are ternary and the family of select. Other filters may ask for reasons of their own.
            if is_template or caller.f_code.co_name in ("ternary", "<lambda>"):
                warn('"%s" is text here, and so counts as true. Add | bool.' % self)
            return True

    def watch(own):
        if isinstance(own, dict):
            return type(own)((key, watch(item)) for key, item in own.items())
        if isinstance(own, list):
            return [watch(item) for item in own]
        return No(own) if type(own) is str and NO.fullmatch(own) else own

    return watch(value)
