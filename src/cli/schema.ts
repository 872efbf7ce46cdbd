import { Argument, type Command } from 'commander'
import { printJson } from './output.js'

export function addSchema(program: Command): void {
  program
    .command('schema')
    .description('print the JSON Schema of config/zygote.yml or config/cells.yml, for an editor')
    .addArgument(new Argument('[file]').choices(['zygote', 'cells']).default('zygote'))
    .action(async (file: 'zygote' | 'cells') =>
      printJson((await import('../site/json-schema.js')).jsonSchema(file)),
    )
}
