import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type Client, createClient } from '../../src/client/index.js';
import { PLUGINS } from '../client/plugins.js';
import { CLI, startNode, type TestNode, tempFolder } from '../support/node.js';
import { findTool } from '../support/tools.js';

const ASKS = `export default {
  resumable: true,
  run: (_input, ctx) => ctx.ask('size', {
    question: 'How large?',
    schema: { type: 'object', properties: { rows: { type: 'integer', minimum: 1 } }, required: ['rows'] },
  }),
};`;

const python = findTool('python');

describe.skipIf(!python)('in bash on a terminal of 80 columns', () => {
  const PROMPT = 'ready> ';
  const folder = tempFolder({
    'bin/taskwarden': `#!/bin/sh\nexec '${process.execPath}' '${CLI}' "$@"\n`,
    bashrc: `PS1='${PROMPT}'; stty cols 80 rows 24; eval "$(taskwarden completion bash)"`,
  });
  let node: TestNode;
  let client: Client;
  let shell: ReturnType<typeof spawn>;
  let screen = '';

  /** Types, and resolves to what has appeared by the time that `awaited` does. */
  async function type(keys: string, awaited = PROMPT): Promise<string> {
    screen = '';
    shell.stdin?.write(keys);
    await expect.poll(() => screen).toContain(awaited);
    return stripVTControlCharacters(screen);
  }

  beforeAll(async () => {
    const { 'typed.ts': typed, 'echo.ts': echo, 'gate.ts': gate } = PLUGINS;
    node = await startNode({ plugins: { 'typed.ts': typed, 'echo.ts': echo, 'gate.ts': gate, 'asks.js': ASKS } });
    client = createClient({ address: node.address });
    chmodSync(join(folder.path, 'bin/taskwarden'), 0o755);
    const PATH = join(folder.path, 'bin') + delimiter + process.env.PATH;
    const env = { PATH, HOME: folder.path, TERM: 'xterm', TASKWARDEN_SERVER: node.address };
    shell = spawn(python ?? '', ['-c', "import pty; pty.spawn(['bash', '--rcfile', 'bashrc'])"], {
      cwd: folder.path,
      env,
    });
    shell.stdout?.setEncoding('utf8').on('data', (text) => {
      screen += text;
    });
  });

  afterAll(async () => {
    if (shell?.kill()) await once(shell, 'close');
    client?.close();
    await node?.stop();
    folder.remove();
  });

  test('Tab completes a task, its field and its choice', async () => {
    await expect.poll(() => screen).toContain(PROMPT);
    await type('taskwarden run ty\t', 'typed ');
    await type('--mo\t', '--mode ');
    await type('s\t', 'safe ');
    expect(await type('--id a\n')).toContain('"mode": "safe"');
  });

  test('a flag that the task does not declare is sent only after a yes', async () => {
    expect(await type('taskwarden run echo --dry-rn\n', 'Go on?')).toContain('{"dry-rn":true}');
    expect(await type('\n')).toContain('nothing was sent');
    expect((await client.listRuns({ task: 'echo' })).runs).toEqual([]);
  });

  test('batch shows how it read a file, and asks what is open and before it overwrites', async () => {
    folder.write('sums.csv', `id;amount\nbad ${'語'.repeat(40)};1\nb;2\nTotal;3\n`);
    folder.write('out.csv', 'earlier');
    expect(await type('taskwarden batch typed sums.csv --output out.csv\n', 'Choose')).toMatch(
      /split on ";".*Line 4.*1\) --total-row skip/s,
    );
    await type('1\n', 'Start 2 rows?');
    await type('y\n', 'Overwrite out.csv?');
    expect([(await client.listBatches()).batches, readFileSync(join(folder.path, 'out.csv'), 'utf8')]).toEqual([
      [],
      'earlier',
    ]);
    expect(await type('y\n')).toContain('1 succeeded, 1 failed');
  });

  test('tables fit, and keep the count of failures', async () => {
    const shown = await type('taskwarden runs; taskwarden batches\n');
    expect(shown).toMatch(/failed .*語…/);
    expect(shown).toMatch(/completed_with_failures .* 1\r/);
    expect(shown.split(/[\r\n]/).filter((line) => line.replaceAll('語', '..').length > 80)).toEqual([]);
  });

  test("a run's question is a prompt, which is repeated after a bad answer and ends when someone else answers", async () => {
    expect(await type('taskwarden run asks\n', 'rows <integer>:')).toContain('How large?');
    expect(await type('0\n', 'rows <integer>:')).toContain('>= 1');
    expect(await type('3\n')).toContain('"rows": 3');

    const [, runId = ''] = /Started run (\w+)/.exec(await type('taskwarden run asks\n', 'rows <integer>:')) ?? [];
    const ended = type('');
    await client.answerRun(runId, 'size', { rows: 4 });
    expect(await ended).toContain('"rows": 4');
  });

  test('the progress bar leads with the failures', async () => {
    folder.write('gates.csv', 'file\n/never\n');
    expect(await type('taskwarden batch gate gates.csv\n', ' running')).toMatch(/\[-+\] 0 failed, 0 of 1 done/);
    expect(await type('\x03')).toContain('goes on');
  });
});
