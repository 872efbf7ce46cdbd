import { scriptConstants, type ScriptParams } from './platform.js'

/** JSON's strings are Python's too. Python 2 wants its source in ASCII. */
export function pythonText(text: string = ''): string {
  return JSON.stringify(text).replace(
    /[^ -~]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}

/** No line of a Cisco configuration starts as these do. */
export const PYTHON_SIGN = /^(#!|import \w|from [\w.]+ import |[\w.]+\()/m

// Releases that are still in use have only Python 2.
export const PYTHON_IMPORTS = `import os
import re
import sys
import time

try:
    from urllib.error import HTTPError
    from urllib.parse import urlencode
    from urllib.request import urlopen
except ImportError:
    from urllib import urlencode
    from urllib2 import HTTPError, urlopen`

const FUNCTIONS = `def report(url, message=""):
    for _ in range(6):
        try:
            return urlopen(url, urlencode({"message": message}).encode(), 10).close()
        except HTTPError:
            return
        except Exception:
            time.sleep(5)
    print("zygote: could not report to the server")


def fail(message):
    print("zygote: " + message)
    report(FAIL_URL, message[-1000:])
    sys.exit(1)


def verify_image(show_sum):
    """A release that cannot compute this kind of sum shows none."""
    try:
        shown = str(show_sum() or "").replace(IMAGE_NAME, "").lower() if IMAGE_SUM else ""
    except Exception:
        shown = ""
    sums = re.findall(r"\\b[0-9a-f]{32,128}\\b", shown)
    if sums and IMAGE_SUM not in sums:
        raise Exception("The download of %s failed: its checksum is %s, not %s" % (IMAGE_NAME, sums[0], IMAGE_SUM))


def report_done(shown):
    found = re.search(r"(?:NXOS: version|Version) ([\\w.()]+)", shown)
    report(DONE_URL + ("?" + urlencode({"os_version": found.group(1)}) if found else ""))


def has_version(shown):
    return IMAGE_VERSION != "" and re.search(r"(?<![\\w.])" + re.escape(IMAGE_VERSION) + r"(?![\\w.])", shown)`

/** A script for Python 2 or 3. `body` is fixed text: whatever varies reaches it in a constant. */
export function pythonScript(
  shebang: string,
  scriptParams: ScriptParams,
  body: string,
  more: Readonly<Record<string, string>> = {},
): string {
  const constants = Object.entries({ ...scriptConstants(scriptParams), ...more }).map(
    ([name, value]) => `${name} = ${pythonText(value)}`,
  )
  return `${shebang}\n${PYTHON_IMPORTS}\n\n${constants.join('\n')}\n\n\n${FUNCTIONS}\n\n\n${body.trim()}\n`
}
