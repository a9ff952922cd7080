import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { MongoClient } from 'mongodb';
import { expect, onTestFinished, test } from 'vitest';
import { startMongo } from '../support/mongo.js';
import { ROOT, tempFolder } from '../support/node.js';
import { findTool } from '../support/tools.js';
import { freePort } from './free-port.js';

const tutorial = readFileSync(join(ROOT, 'docs/tutorial.md'), 'utf8');

/** The page as one script, in which a TypeScript block is saved under the name on its first line. */
function asScript(page: string): string {
  const steps = [...page.matchAll(/```(sh|ts)\n(.*?)```/gs)].map(([, language, code]) =>
    language === 'sh' ? code : `cat > ${/^\/\/ (\S+)/.exec(code)?.[1]} <<'END'\n${code}END\n`,
  );
  return steps.join('');
}

test.runIf(findTool('mongod'))('the tutorial works as it is written', async () => {
  const mongo = await startMongo();
  onTestFinished(() => mongo.stop());
  const folder = tempFolder();
  onTestFinished(folder.remove);
  const [url, port] = [mongo.url(), await freePort()];
  const ports = { TASKWARDEN_GRPC_PORT: `${port}`, TASKWARDEN_HTTP_PORT: '0', TASKWARDEN_SERVER: `127.0.0.1:${port}` };
  const env = { ...process.env, ...ports, CLONE: ROOT, MONGODB_URL: url, npm_config_audit: 'false' };
  // The trap ends the node that a failed step would leave behind.
  const script = `trap 'kill -9 $(jobs -p) 2> /dev/null || true' EXIT\n${asScript(tutorial)}`;
  const shell = spawn('bash', ['-ec', script], { cwd: folder.path, env, stdio: ['ignore', 'pipe', 'pipe'] });
  onTestFinished(() => void shell.kill());
  let output = '';
  for (const stream of [shell.stdout, shell.stderr]) {
    stream.on('data', (text) => {
      output += text;
    });
  }
  const [code] = await once(shell, 'close');

  expect(code, output).toBe(0);
  expect(output, 'the dry run').toMatch(/"changed": ?100/);
  expect(output, 'the run resumes from a checkpoint').toMatch(/starting at user [1-9]/);
  expect(output, 'the trail, newest first').toMatch(
    /run\.finish.*run\.requeue.*run\.resume.*the database is busy.*the dry run looked right.*logins ignore case/s,
  );
  const client = await MongoClient.connect(url);
  onTestFinished(() => client.close());
  const users = client.db().collection('users');
  expect([await users.countDocuments(), await users.countDocuments({ email: /[A-Z]/ })]).toEqual([300, 0]);
});

test("the README's backfill is the tutorial's", () => {
  const backfill = /```ts\n\/\/ plugins\/lowercase-emails\.ts\n.*?```/s.exec(tutorial)?.[0] as string;
  expect(readFileSync(join(ROOT, 'README.md'), 'utf8')).toContain(backfill);
});
