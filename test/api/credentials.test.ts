import { once } from 'node:events';
import { chmodSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer, type Server } from 'node:http';
import { join } from 'node:path';
import { Code } from '@connectrpc/connect';
import { exportJWK, type GenerateKeyPairResult, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { createToken, listTokens, revokeTokens } from '../../src/api/access/tokens.js';
import { RunState } from '../../src/gen/taskwarden/v1/run_pb.js';
import { startNode, type TestNode, tempFolder } from '../support/node.js';
import { BOTH_PORTS, clientOf, failureOf, HOLD, opened, taskwarden, tokenEntry } from './fixture.js';

const ISSUER = 'https://login.example.com';
const folder = tempFolder();
const authFile = join(folder.path, 'auth.json');
let node: TestNode;
let keyServer: Server;
let keys: GenerateKeyPairResult;
let issuers: object[];
const rotating = { keys: [], fetches: 0 };

const contentWith = (...tokens) => JSON.stringify({ tokens: [tokenEntry('admin', 'admin'), ...tokens], issuers });
const allow = (...tokens) => writeFileSync(authFile, contentWith(...tokens));
const failureAs = (token) => failureOf(clientOf(node, 'gRPC', token).listTasks({}));
const inSeconds = (seconds) => Math.ceil(Date.now() / 1000) + seconds;

function jwt(claims = {}, key = keys.privateKey, alg = 'ES256', kid?) {
  const standard = { iss: ISSUER, aud: 'taskwarden', sub: 'deploy-service', exp: inSeconds(600), groups: ['on-call'] };
  return new SignJWT({ ...standard, ...claims }).setProtectedHeader({ alg, kid }).sign(key);
}

beforeAll(async () => {
  keys = await generateKeyPair('ES256');
  const jwks = { keys: [await exportJWK(keys.publicKey)] };
  keyServer = createServer((request, response) => {
    if (request.url === '/rotating') response.end(JSON.stringify({ ...rotating, fetches: ++rotating.fetches }));
    else response.writeHead(request.url === '/keys' ? 200 : 500).end(JSON.stringify(jwks));
  });
  await once(keyServer.listen(0, '127.0.0.1'), 'listening');
  const base = `http://127.0.0.1:${keyServer.address().port}`;
  const mappings = [
    { claim: 'groups', value: 'on-call', grants: [{ role: 'operator', tasks: ['hold'] }] },
    { claim: 'scope', value: 'tasks:read', grants: [{ role: 'viewer' }] },
    { claim: 'realm.roles', value: 'reviewer', grants: [{ role: 'approver' }] },
  ];
  issuers = [
    { issuer: ISSUER, audience: 'taskwarden', jwksUrl: `${base}/keys`, mappings },
    { issuer: 'inline', audience: 'taskwarden', jwks, actorClaim: 'email', mappings },
    { issuer: 'rotating', audience: 'taskwarden', jwksUrl: `${base}/rotating`, mappings },
    { issuer: 'down', audience: 'taskwarden', jwksUrl: `${base}/down`, mappings },
  ];
  allow();
  node = await startNode({ plugins: { 'hold.js': HOLD }, args: ['--auth', authFile], token: 'admin' });
});
beforeEach(() => allow());
afterAll(async () => {
  await node?.stop();
  keyServer.close();
  folder.remove();
});

describe('the token command', () => {
  test('creates a token that works at once, lists it, and revokes it', async () => {
    chmodSync(authFile, 0o640);
    const created = await taskwarden([
      'token',
      'create',
      'billing-service',
      '--role',
      'operator',
      '--tasks',
      'billing-*',
      '--auth',
      authFile,
    ]);
    const token = created.stdout.trim();
    expect(await clientOf(node, 'gRPC', token).getCaller({})).toMatchObject({
      actor: 'billing-service',
      grants: [{ role: 'operator', tasks: ['billing-*'] }],
    });
    expect(readFileSync(authFile, 'utf8')).not.toContain(token);
    const fresh = `${authFile}.new`;
    await taskwarden(['token', 'create', 'first', '--role', 'admin', '--auth', fresh]);
    expect([authFile, fresh].map((file) => statSync(file).mode & 0o777)).toEqual([0o640, 0o600]);
    rmSync(fresh);
    expect(await failureAs(await jwt())).toBeUndefined();

    const env = { ...process.env, TASKWARDEN_AUTH: authFile };
    const [, id] = /^(\w+) +billing-service +operator on billing-\* +never$/m.exec(
      (await taskwarden(['token', 'list'], { env })).stdout,
    );
    expect((await taskwarden(['token', 'revoke', id], { env })).code).toBe(0);
    expect(await failureAs(token)).toMatchObject({ code: Code.Unauthenticated, reason: 'INVALID_TOKEN' });
  });

  test.each([
    [['create', 'System', '--role', 'admin'], 'reserved'],
    [['create', 'on-call', '--role', 'root'], 'The roles are'],
    [['revoke', 'nobody'], 'no token'],
  ])('refuses %j and leaves the file alone', async (args, message) => {
    const { code, stderr } = await taskwarden(['token', ...args, '--auth', authFile]);
    expect(code).not.toBe(0);
    expect(stderr).toContain(message);
    expect(readFileSync(authFile, 'utf8')).toBe(contentWith());
    expect(readdirSync(folder.path)).toEqual(['auth.json']);
  });

  test('a missing file is refused with the command that makes it', async () => {
    await expect(listTokens(join(folder.path, 'absent.json'))).rejects.toThrow('`taskwarden token create` makes one');
  });

  test.each([
    ['UTF-8 with a byte-order mark', (text) => Buffer.from(`\ufeff${text}`)],
    ['UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['big-endian UTF-16 with no mark', (text) => Buffer.from(text, 'utf16le').swap16()],
  ])('a file in %s is read right, by the node too', async (name, encode) => {
    const actor = `Équipe ${name}`;
    writeFileSync(authFile, encode(contentWith({ ...tokenEntry('team', 'viewer'), actor })));
    await expect.poll(() => clientOf(node, 'gRPC', 'team').getCaller({})).toMatchObject({ actor });
    await createToken(authFile, { actor: 'joiner', grants: [{ role: 'viewer', tasks: ['*'] }] });
    expect((await listTokens(authFile)).map((token) => token.actor)).toEqual(['admin', actor, 'joiner']);
  });

  test('a file in a Windows code page is refused with the cause, and is not written back', async () => {
    const bytes = Buffer.from(contentWith(tokenEntry('équipe', 'viewer')), 'latin1');
    const file = `${authFile}.1252`;
    writeFileSync(file, bytes);
    onTestFinished(() => rmSync(file));
    const cause = /Line 1 .* Windows code page. Save it as UTF-8/;
    await expect(listTokens(file)).rejects.toThrow(cause);
    await expect(createToken(file, { actor: 'a', grants: [{ role: 'viewer', tasks: ['*'] }] })).rejects.toThrow(cause);
    expect(readFileSync(file)).toEqual(bytes);
  });

  test('racing edits lose nothing', async () => {
    allow(tokenEntry('leaver', 'admin'));
    const create = (actor) => createToken(authFile, { actor, grants: [{ role: 'viewer', tasks: ['*'] }] });
    await Promise.all([create('a'), revokeTokens(authFile, 'leaver'), create('b'), create('c')]);
    expect((await listTokens(authFile)).map(({ actor }) => actor).sort()).toEqual(['a', 'admin', 'b', 'c']);
  });
});

describe.each(BOTH_PORTS)('open calls over %s', (protocol) => {
  test('revocation ends a stream and a wait, and the run goes on', async () => {
    allow(tokenEntry('leaver', 'operator'));
    await expect.poll(() => failureAs('leaver')).toBeUndefined();
    const client = clientOf(node, protocol, 'leaver');
    const stream = await opened(client.watchStatus({}));
    const waiting = failureOf(client.startTask({ task: 'hold', wait: true, reason: protocol }));
    const state = async () => (await node.client.listRuns({})).runs.find(({ reason }) => reason === protocol)?.state;
    await expect.poll(state).toBe(RunState.RUNNING);
    allow();
    expect(await failureOf(stream)).toMatchObject({ code: Code.Unauthenticated, reason: 'INVALID_TOKEN' });
    expect(await waiting).toMatchObject({ code: Code.Unauthenticated, metadata: { run_id: expect.any(String) } });
    expect(await state()).toBe(RunState.RUNNING);
  });

  test('a change of roles ends a stream with a retryable status', async () => {
    allow(tokenEntry('mover', 'viewer'));
    await expect.poll(() => failureAs('mover')).toBeUndefined();
    const stream = await opened(clientOf(node, protocol, 'mover').watchStatus({}));
    allow(tokenEntry('mover', 'viewer', ['other']));
    expect(await failureOf(stream)).toMatchObject({ code: Code.Unavailable, reason: 'ACCESS_CHANGED' });
  });
});

test.each(BOTH_PORTS)('a call over %s with no credentials is told what to send', async (protocol) => {
  const failure = await failureOf(clientOf(node, protocol).listTasks({}));
  expect(failure).toMatchObject({ reason: 'CREDENTIALS_REQUIRED', message: expect.stringContaining('Bearer') });
});

test('expiry ends open streams, and later calls', async () => {
  const token = await jwt({ exp: inSeconds(3) });
  const streams = await Promise.all(
    BOTH_PORTS.map((protocol) => opened(clientOf(node, protocol, token).watchStatus({}))),
  );
  const expired = { code: Code.Unauthenticated, reason: 'TOKEN_EXPIRED' };
  for (const stream of streams) expect(await failureOf(stream)).toMatchObject(expired);
  expect(await failureAs(token)).toMatchObject(expired);
  allow(tokenEntry('lapsed', 'admin', ['*'], { expiresAt: '2020-01-01T00:00:00Z' }));
  await expect.poll(() => failureAs('lapsed')).toMatchObject(expired);
});

describe('JWTs', () => {
  test.each([
    [{}, 'deploy-service', ['operator']],
    [
      { groups: [], scope: 'openid tasks:read', realm: { roles: ['reviewer'] } },
      'deploy-service',
      ['viewer', 'approver'],
    ],
    [{ groups: 'not on-call' }, 'deploy-service', []],
    [{ iss: 'inline', email: 'on-call@example.com' }, 'on-call@example.com', ['operator']],
  ])('claims %j map to an actor and roles', async (claims, actor, roles) => {
    const token = await jwt(claims);
    const caller = await clientOf(node, 'Connect', token).getCaller({});
    expect([caller.actor, caller.grants.map(({ role }) => role)]).toEqual([actor, roles]);
    expect((await failureAs(token))?.code).toBe(roles.length > 0 ? undefined : Code.PermissionDenied);
  });

  test.each([
    ['another audience', () => jwt({ aud: 'other' })],
    ['another issuer', () => jwt({ iss: 'other' })],
    ['no expiry', () => jwt({ exp: undefined })],
    ['a start in the future', () => jwt({ nbf: inSeconds(300) })],
    ['a reserved subject', () => jwt({ sub: 'schedule' })],
    ['a control character in its subject', () => jwt({ sub: 'a\u001b[2J' })],
    ['another key', async () => jwt({}, (await generateKeyPair('ES256')).privateKey)],
    ['a shared secret', () => jwt({}, new Uint8Array(32), 'HS256')],
    ['no signature', () => new UnsecuredJWT({ iss: ISSUER, aud: 'taskwarden', sub: 'x', exp: inSeconds(60) }).encode()],
  ])('one with %s is refused', async (_name, make) => {
    expect(await failureAs(await make())).toMatchObject({ code: Code.Unauthenticated, reason: 'INVALID_TOKEN' });
  });

  test('a key works as soon as it is published, and unknown keys share their fetches', async () => {
    for (const kid of ['first', 'second', 'second']) {
      const { publicKey, privateKey } = await generateKeyPair('ES256');
      rotating.keys = [{ ...(await exportJWK(publicKey)), kid }];
      expect(await failureAs(await jwt({ iss: 'rotating' }, privateKey, 'ES256', kid))).toBeUndefined();
    }
    const before = rotating.fetches;
    const unknown = await Promise.all(
      Array.from({ length: 40 }, (_, n) => jwt({ iss: 'rotating' }, keys.privateKey, 'ES256', `${n}`)),
    );
    for (const failure of await Promise.all(unknown.map(failureAs))) expect(failure.reason).toBe('INVALID_TOKEN');
    expect(rotating.fetches - before).toBeLessThan(unknown.length / 4);
  });

  test("an issuer's outage is retryable", async () => {
    expect(await failureAs(await jwt({ iss: 'down' }))).toMatchObject({
      code: Code.Unavailable,
      reason: 'ISSUER_UNAVAILABLE',
    });
  });
});

test('a broken edit revokes a mapping whose value is also the name of a role', async () => {
  const mappings = [{ claim: 'groups', value: 'admin', grants: [{ role: 'viewer' }] }];
  const content = (mappings) =>
    JSON.stringify({ tokens: [tokenEntry('admin', 'admin')], issuers: [{ ...issuers[0], mappings }] }, null, 2);
  const token = await jwt({ groups: ['admin'] });
  writeFileSync(authFile, content(mappings));
  await expect.poll(() => failureAs(token)).toBeUndefined();
  writeFileSync(authFile, `${content([])},`);
  await expect.poll(() => failureAs(token)).toBeDefined();
  expect(await failureAs('admin')).toBeUndefined();
});

test('a broken edit grants nothing, still revokes, and is logged', async () => {
  allow(tokenEntry('leaver', 'viewer'));
  await expect.poll(() => failureAs('leaver')).toBeUndefined();
  const logged = node.output.length;
  writeFileSync(authFile, `${contentWith(tokenEntry('joiner', 'admin'))},`);
  await expect
    .poll(() => node.output.slice(logged).join('\n'))
    .toMatch(/"level":"error".*not valid JSON.*auth file is unusable/);
  expect((await failureAs('leaver')).code).toBe(Code.Unauthenticated);
  expect((await failureAs('joiner')).code).toBe(Code.Unauthenticated);
  expect(await failureAs('admin')).toBeUndefined();

  rmSync(authFile);
  await expect.poll(() => failureAs('admin')).toMatchObject({ code: Code.Unauthenticated });
  allow();
  await expect.poll(() => failureAs('admin')).toBeUndefined();
});
