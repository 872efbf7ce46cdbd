import { scriptConstants, type ScriptParams } from './platform.js'

/** JSON's strings are Python's too. Python 2 wants its source in ASCII. */
export function pythonText(text: string = ''): string {
  return JSON.stringify(text).replace(
    /[^ -~]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}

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


def has_version(shown):
    return IMAGE_VERSION != "" and re.search(r"(?<![\\w.])" + re.escape(IMAGE_VERSION) + r"(?![\\w.])", shown)`

/** A script for Python 2 or 3. `body` is fixed text: whatever varies reaches it in a constant. */
export function pythonScript(shebang: string, scriptParams: ScriptParams, body: string): string {
  const constants = Object.entries(scriptConstants(scriptParams)).map(
    ([name, value]) => `${name} = ${pythonText(value)}`,
  )
  return `${shebang}\n${PYTHON_IMPORTS}\n\n${constants.join('\n')}\n\n\n${FUNCTIONS}\n\n\n${body.trim()}\n`
}
