import { shellQuote } from '../render/filters.js'
import { scriptConstants, type ScriptParams } from './platform.js'

function assignments(values: Readonly<Record<string, string | undefined>>): string {
  return Object.entries(values)
    .map(([name, value = '']) => `${name}=${shellQuote(value)}`)
    .join('\n')
}

// A new configuration can move the management port into a VRF, and take it down for a while.
const FUNCTIONS = `http() {
  curl -sS --connect-timeout 10 "$@" || { [ $? -ne 22 ] && ip vrf exec mgmt curl -sS --connect-timeout 10 "$@" 2>/dev/null; }
}
report() {
  for _ in 1 2 3 4 5 6; do
    http -m 20 -o /dev/null --data-urlencode "message=$2" "$1" && return
    sleep 5
  done
  echo "zygote: could not report to the server" >&2
}
fail() {
  echo "zygote: $1" >&2
  report "$FAIL_URL" "$1"
  exit 1
}
run() {
  output=$("$@" 2>&1) || fail "$* failed: $(printf %s "$output" | tail -c 500)"
}
fetch_config() {
  config=$(mktemp) || fail "Could not make a temporary file"
  trap 'rm -f "$config"' EXIT
  run http -f -o "$config" "$CONFIG_URL"
}
verify_image() {
  [ -n "$IMAGE_SUM" ] && command -v "$IMAGE_SUM_KIND"sum >/dev/null || return 0
  sum=$("$IMAGE_SUM_KIND"sum | cut -d ' ' -f 1)
  [ "$sum" = "$IMAGE_SUM" ] || fail "The download of $IMAGE_NAME failed: its checksum is $sum, not $IMAGE_SUM"
}
ran_as_script() {
  [ "$(head -c 2 "$config")" = '#!' ] && run chmod +x "$config" && run "$config"
}`

/**
 * A bash script. `body` is fixed text: whatever varies reaches it in a quoted variable. It can call
 * `run`, which reports a command that fails and ends the script, `fail`, `report`, `fetch_config`, `verify_image`, and
 * `ran_as_script`, which runs a configuration that is itself a script.
 */
export function shellScript(
  scriptParams: ScriptParams,
  body: string,
  more: Readonly<Record<string, string | undefined>> = {},
): string {
  const values = { ...scriptConstants(scriptParams), ...more }
  return `#!/bin/bash\n${assignments(values)}\n\n${FUNCTIONS}\n\n${body.trim()}\n`
}
