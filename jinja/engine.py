"""Jinja2's sandbox, set up as Ansible sets it up."""
import ast
import functools
import sys
import traceback
from collections.abc import Iterator

import jinja2
import jinja2.environment
import jinja2.runtime
from jinja2.runtime import LoopContext
from jinja2.sandbox import SandboxedEnvironment

import addresses
import ansible_filters
from client_text import CLOSE, PIECE, STAMP, Sent, concat, derive, has_sent, mark, marked, only_words, settled
from values import Missing, decode, encode, require
from warnings_of_values import NONE_PRINTED, watched

LONGEST_OUTPUT = 8_000_000
HEADER = "#jinja2:"
OPTIONS = {"trim_blocks": True, "keep_trailing_newline": True}
SETTABLE = """trim_blocks lstrip_blocks keep_trailing_newline newline_sequence block_start_string block_end_string
variable_start_string variable_end_string comment_start_string comment_end_string line_statement_prefix
line_comment_prefix""".split()

# These move strings about and make none, so a client's text stays known by itself.
MOVING = """attr batch count d default dictsort first groupby items last length list map max min random reject
rejectattr reverse select selectattr slice sort sum unique""".split() + list(ansible_filters.MOVING)
# What these make is one value in another language.
ENCODING = {"tojson": "json", "to_json": "json", "to_nice_json": "json"}
ESCAPING = ("e", "escape", "forceescape")


def text_of(value):
    return value if isinstance(value, str) else derive(str, [require(value)])


def written(named):
    """The keyword arguments that a template wrote, without those that Jinja2 adds to a call."""
    return {key: value for key, value in named.items() if key not in ("_loop_vars", "_block_vars")}


# Compiled templates join text with these: the first for `~`, the others for macros and blocks.
jinja2.runtime.str_join = lambda parts: concat(map(text_of, parts))
jinja2.runtime.concat = jinja2.environment.concat = concat


def tracked(name, function):
    # Jinja2 passes some filters its own context first.
    skipped = 1 if hasattr(function, "jinja_pass_arg") else 0

    @functools.wraps(function)
    def call(*given, **named):
        args = [[settled(arg) for arg in given[skipped:]], named]
        run = lambda own, keywords: function(*given[:skipped], *own, **keywords)
        if name in ENCODING:
            result = run(*require(args))
            return result if only_words(args) else mark(result, ENCODING[name])
        if name in ESCAPING and has_sent(args):
            return mark(run(*args), "xml")
        return derive(run, args)

    # As in Ansible, a filter gives a list and not a generator, which has no length and is true even when empty.
    @functools.wraps(function)
    def unrolled(*given, **named):
        result = (function if name in MOVING else call)(*given, **named)
        return list(result) if isinstance(result, Iterator) and not isinstance(result, LoopContext) else result

    return unrolled


class Sandbox(SandboxedEnvironment):
    intercepted_binops = frozenset("+*%")
    concat = staticmethod(concat)

    def call_binop(self, context, operator, left, right):
        operate = self.binop_table[operator]
        if not isinstance(left, str) and not isinstance(right, str):
            return operate(left, right)
        if operator == "+" and type(left) in (str, Sent) and type(right) in (str, Sent):
            return concat([left, right])
        return derive(operate, [left, right])

    def call(__self, __context, __callee, *args, **named):
        call = super().call
        method = getattr(__callee, "__wrapped__", __callee)
        text = getattr(method, "__self__", None)
        if not isinstance(text, str):
            return call(__context, __callee, *args, **named)
        return derive(
            lambda own, rest, keywords: call(__context, __self.getattr(own, method.__name__), *rest, **keywords),
            [text, [settled(arg) for arg in args], written(named)],
        )

    def join_path(self, template, parent):
        return self.loader.find(template, parent)


def split_header(source, name):
    """Ansible's first line, such as `#jinja2: lstrip_blocks: True`, and the rest."""
    if not source.startswith(HEADER):
        return (), source
    line, _, rest = source.partition("\n")
    options = []
    for pair in line[len(HEADER) :].split(","):
        key, _, value = (part.strip() for part in pair.partition(":"))
        try:
            value = ast.literal_eval({"true": "True", "false": "False"}.get(value, value))
        except (SyntaxError, ValueError):
            key = None
        if key not in SETTABLE or not isinstance(value, (str, int, type(None))):
            raise jinja2.TemplateSyntaxError('"%s" is no setting of a #jinja2: line' % pair.strip(), 0, name)
        options.append((key, value))
    return tuple(options), rest


class Engine(jinja2.BaseLoader):
    def __init__(self, ask):
        self.ask = ask
        self.environment = functools.lru_cache(16)(self.environment)
        self.compiled = functools.lru_cache(512)(self.compiled)

    def answer(self, request):
        self.request, self.sources, self.found, self.prints = request, {}, {}, []
        self.warnings = {}
        name = request["name"]
        try:
            if "values" in request:
                return {"text": self.render(name), "prints": self.prints, "warnings": list(self.warnings.values())}
            options, _ = split_header(request["source"], name)
            self.sources[name] = [request["source"]]
            self.compiled(self.environment(options), name, request["source"])
            return {}
        except Exception as error:
            return {"error": self.explain(error)}

    def render(self, name):
        try:
            options, _ = split_header(self.versions(name)[0], name)
        except jinja2.TemplateSyntaxError:
            options, _ = split_header(self.versions(name)[-1], name)
        environment = self.environment(options)
        values = decode(self.request["values"])
        if self.request.get("watch"):
            values = watched(values, self.warn)
        parts, length = [], 0
        for part in environment.get_template(name).generate(values):
            parts.append(marked(part))
            length += len(part)
            if length > LONGEST_OUTPUT:
                raise ValueError("It was stopped after %d characters of output" % LONGEST_OUTPUT)
        return "".join(parts)

    def environment(self, options):
        # A function of its own, because Jinja2 looks for the decorator's attribute on it.
        finalize = jinja2.pass_eval_context(lambda context, value: self.printed(context, value))
        environment = Sandbox(
            loader=self,
            cache_size=0,
            undefined=Missing,
            finalize=finalize,
            extensions=["jinja2.ext.do", "jinja2.ext.loopcontrols"],
            **{**OPTIONS, **dict(options)},
        )
        added = {**ansible_filters.FILTERS, **addresses.FILTERS}
        environment.filters = {name: tracked(name, own) for name, own in {**environment.filters, **added}.items()}
        environment.filters.update(ansible_filters.YAML_FILTERS)
        environment.tests.update(ansible_filters.TESTS)
        for table, collections in (
            (environment.filters, ("builtin", "utils", "netcommon")),
            (environment.tests, ("builtin",)),
        ):
            table.update({"ansible.%s.%s" % (one, name): table[name] for one in collections for name in table})
        environment.filters.update({name: self.remote(name) for name in self.request["filters"]})
        environment.globals.update({name: self.remote(name) for name in ("cell_url", "asset_url")})
        environment.globals["ansible_managed"] = "Ansible managed"
        return environment

    def remote(self, name):
        # Asking for the context keeps Jinja2 from calling it while it compiles.
        @jinja2.pass_context
        def call(_, *args, **named):
            keywords = written(named)
            return decode(self.ask("call", name, encode([*args, keywords] if keywords else args)))

        return call

    def warn(self, message):
        place = self.place_of(traceback.walk_stack(sys._getframe()))
        self.warnings[place["name"], place["line"], message] = {**place, "message": message}

    def printed(self, context, value):
        if value is None and self.request.get("watch"):
            self.warn(NONE_PRINTED)
        text = text_of(value)
        if not isinstance(text, Sent):
            return text
        if context.autoescape:
            raise ValueError("A client's text cannot be printed under autoescape, and is quoted without it")
        self.prints.append(self.place_of(traceback.walk_stack(sys._getframe())))
        stamp = STAMP + str(len(self.prints) - 1)
        return PIECE.sub(lambda piece: piece[1] + piece[2] + (piece[3] or stamp) + CLOSE, marked(text))

    def find(self, name, parent):
        if isinstance(name, jinja2.Undefined):
            require(name)
        if (name, parent) not in self.found:
            self.found[name, parent] = self.ask("find", name, parent) or name
        return self.found[name, parent]

    def versions(self, name):
        """As it is now, and then as it last compiled."""
        if name not in self.sources:
            self.sources[name] = self.ask("read", name)
        if not self.sources[name]:
            raise jinja2.TemplateNotFound(name)
        return self.sources[name]

    def compiled(self, environment, name, source):
        return environment.compile(split_header(source, name)[1], name, name)

    def load(self, environment, name, globals=None):
        versions = self.versions(name)
        try:
            code = self.compiled(environment, name, versions[0])
        except jinja2.TemplateSyntaxError:
            code = self.compiled(environment, name, versions[-1])
        return environment.template_class.from_code(environment, code, globals)

    def place(self, name, line):
        has_header = (self.sources.get(name) or [""])[0].startswith(HEADER)
        return {"name": name, "line": line + has_header}

    def place_of(self, frames):
        """The first of these frames that is in a template."""
        for frame, line in frames:
            template = frame.f_globals.get("__jinja_template__")
            if template is not None:
                return self.place(template.name, template.get_corresponding_lineno(line))
            # Jinja2 rewrites a traceback so that it has the template's own lines.
            if frame.f_code.co_filename in self.sources:
                return self.place(frame.f_code.co_filename, line)
        return {"name": self.request["name"], "line": 1}

    def explain(self, error):
        if isinstance(error, jinja2.TemplateSyntaxError):
            place = self.place(error.name or self.request["name"], error.lineno)
            return {**place, "message": "Template syntax: " + error.message}
        place = self.place_of(reversed(list(traceback.walk_tb(error.__traceback__))))
        if isinstance(error, jinja2.TemplateNotFound):
            return {**place, "kind": "template", "message": 'There is no template "%s" in cells/' % error.name}
        if isinstance(error, jinja2.UndefinedError):
            return {**place, "kind": "value", "message": str(error)}
        if isinstance(error, MemoryError):
            return {**place, "message": "It was stopped, because it needs too much memory"}
        return {**place, "message": (str(error) or type(error).__name__)[:1000]}
