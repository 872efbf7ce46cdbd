// A stand-in for IOS XE's Embedded Event Manager, with the few actions that Zygote's applets use.

/** Runs an applet from among configuration lines. `cli` answers its commands. Resolves with those commands. */
export async function runApplet(lines, name, cli) {
  const [, body] = new RegExp(`^event manager applet ${name} .*\nevent .*\n((?:action .*\n)+)`, 'm').exec(
    lines,
  )
  const actions = body
    .trim()
    .split('\n')
    .toSorted()
    .map((line) => [...line.matchAll(/"([^"]*)"|\S+/g)].slice(2).map(([word, text]) => text ?? word))
  const block = () => {
    const own = []
    for (let action; (action = actions.shift()) && action[0] !== 'end';)
      own.push([action, ['if', 'foreach'].includes(action[0]) && block()])
    return own
  }
  const [values, commands] = [{}, []]
  async function run(steps) {
    for (const [action, inner] of steps) {
      const [verb, a, b, c] = action.map((word) => word.replace(/\$(\w+)/g, (_, key) => values[key]))
      if (verb === 'break' || (verb === 'if' && a === c && (await run(inner)))) return true
      if (verb === 'foreach') for (let left = b.split(' ').length; left > 0 && !(await run(inner));) left--
      if (verb === 'set') values[a] = b
      if (verb === 'regexp') values._regexp_result = new RegExp(a).test(b) ? '1' : '0'
      if (verb === 'cli') {
        commands.push(b)
        values._cli_result = await cli(b)
      }
    }
    return false
  }
  await run(block())
  return commands
}
