import { spawn } from 'node:child_process'
import t from 'tap'
import { exitOf } from '../../../dist/diagnose/try/launch.js'

t.test('a child that a signal ends has failed, unless the signal was ours', async (t) => {
  t.equal(await exitOf(spawn('sh', ['-c', 'exit 3'])), 3)
  t.equal(await exitOf(spawn('sh', ['-c', 'kill -KILL $$'])), 1, 'as when memory runs out')
  const child = spawn('cat')
  child.kill()
  t.equal(await exitOf(child), 0)
})
