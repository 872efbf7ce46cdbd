"""Renders .j2 templates for Zygote, one at a time. Each line of its input and output is a message in JSON.

It opens no file of the site: it asks for each template, and for the result of each of Zygote's own filters.
"""
import json
import os
import resource
import signal
import sys

MOST_MEMORY = 512 * 1024 * 1024
NOBODY = 65534


def send(message):
    sys.stdout.write(json.dumps(message) + "\n")
    sys.stdout.flush()


def receive():
    line = sys.stdin.buffer.readline()
    if not line:
        os._exit(0)
    return json.loads(line)


def ask(question, *args):
    send({"ask": question, "args": args})
    answer = receive()
    if "error" in answer:
        raise ValueError(answer["error"])
    return answer.get("value")


def confine(library):
    for limit, most in (
        (resource.RLIMIT_AS, MOST_MEMORY),
        (resource.RLIMIT_FSIZE, 0),
        (resource.RLIMIT_CORE, 0),
    ):
        try:
            resource.setrlimit(limit, (most, most))
        except (OSError, ValueError):
            pass  # macOS has no limit on address space.
    # Python goes on importing as it runs, and a copy of it elsewhere may be readable only by root.
    if os.getuid() == 0 and all(path.startswith("/usr/") for path in (os.__file__, library)):
        try:
            os.setgroups([])
            os.setgid(NOBODY)
            os.setuid(NOBODY)
        except OSError:
            pass  # A user namespace may have no other user.


def main():
    import jinja2

    if int(jinja2.__version__.split(".")[0]) < 3:
        sys.exit("Jinja2 is older than version 3")
    from engine import Engine

    engine = Engine(ask)
    confine(jinja2.__file__)
    # Ctrl-C is for the server, which then closes our input.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    send({"result": jinja2.__version__})
    while True:
        request = receive()
        # The server stops a runaway sooner. This ends one whose server has died.
        signal.alarm(request["seconds"] + 2)
        send({"result": engine.answer(request)})
        signal.alarm(0)


main()
