import { describe, expect, test } from 'vitest';
import { EVENT_TYPES } from '../../dist/notify/contract.js';
import { HttpEndpoint } from '../../dist/notify/http-endpoint.js';
import { readNotifyFile } from '../../dist/notify/notify-file.js';
import { notifyFile, SECRET, startReceiver, verified } from './receiver.js';

const PANEL = 'https://ops.example/jobs/';
const url = 'http://127.0.0.1/services/hunter2';
const message = {
  id: 'msg_7_abc',
  type: 'run.failed',
  at: Date.UTC(2030, 0, 1),
  data: { task: 'report', runId: 'r1', detail: 'Error: é 世 😀' },
} as const;

const endpoint = (entry: object, env = {}) => new HttpEndpoint(readNotifyFile(notifyFile([entry]), env)[0], PANEL);

describe('the notify file', () => {
  test('takes values from the environment, in UTF-16, and names endpoints without their paths', () => {
    const endpoints = [
      { urlEnv: 'HOOK', secretEnv: 'KEY' },
      { url, format: 'slack', events: ['run.failed', 'run.failed'] },
    ];
    const file = notifyFile(Buffer.from(`\ufeff${JSON.stringify({ endpoints })}`, 'utf16le'));
    expect(readNotifyFile(file, { HOOK: url, KEY: `${SECRET}\n` })).toMatchObject([
      { name: expect.stringMatching(/^127\.0\.0\.1-[0-9a-f]{8}$/), format: 'webhook', events: EVENT_TYPES },
      { name: expect.stringMatching(/-2$/), keys: [], events: ['run.failed'] },
    ]);
  });

  const slack = { url, format: 'slack' };
  test.each([
    [[{ url }], 'endpoints[0]: a webhook needs secret or secretEnv'],
    [[{ secret: SECRET }], 'it needs url or urlEnv'],
    [[{ url, secret: 'hunter2' }], 'at least 24 bytes in base64'],
    [[{ url, secret: 'hunter2-'.repeat(8) }], 'at least 24 bytes in base64'],
    [[{ url, secretEnv: 'ABSENT' }], 'the environment variable ABSENT is not set'],
    [[{ url, secretEnv: 'whsec_hunter2' }], 'and not its value'],
    [[{ ...slack, urlEnv: 'HOOK' }], 'both url and urlEnv'],
    [[{ ...slack, url: 'hooks.example/hunter2' }], 'must begin with https://'],
    [[{ ...slack, events: ['run.fail'] }], 'endpoints[0].events[0]: Invalid option'],
    [[{ ...slack, task: ['report'] }], 'Unrecognized key: "task"'],
    [[0, 1].map(() => ({ ...slack, name: 'ops' })), 'endpoints[1]: another endpoint is named ops'],
    ['{"endpoints": [{"secret": hunter2}]}', 'it is not valid JSON'],
    ['{"endpoints": [\n{"secret": "hunter2",}]}', 'it is not valid JSON at line 2'],
  ])('%j is refused with its cause, and no secret', (content, cause) => {
    const read = () => readNotifyFile(notifyFile(content), {});
    expect(read).toThrow(cause);
    expect(read).not.toThrow('hunter2');
  });

  test('a star in a task stands for any text, and nothing else is special', () => {
    const choosy = endpoint({ ...slack, tasks: ['billing-*', 'a.b'] });
    const tasks = ['billing-', 'billing-export', 'a.b', 'axb', 'old-billing-export'];
    expect(tasks.filter((task) => choosy.wantsTask(task))).toEqual(tasks.slice(0, 3));
  });
});

describe('an attempt', () => {
  test('is signed with each secret, and sends the login of the URL', async () => {
    const receiver = await startReceiver();
    const [next, other] = ['n', 'o'].map((letter) => `whsec_${Buffer.alloc(24, letter).toString('base64')}`);
    const address = `${receiver.url.replace('//', '//ops:p%40ss@')}/hook?a=1`;
    expect(await endpoint({ url: address, secret: `${next} ${SECRET}` }).send(message)).toBeUndefined();

    const [request] = receiver.requests;
    const data = { ...message.data, url: `${PANEL}#/runs/r1` };
    for (const secret of [next, SECRET]) {
      expect(verified(request, secret)).toEqual({ type: 'run.failed', timestamp: '2030-01-01T00:00:00.000Z', data });
    }
    expect(() => verified(request, other)).toThrow('No matching signature');
    const headers = { 'webhook-id': message.id, authorization: `Basic ${btoa('ops:p@ss')}` };
    expect(request).toMatchObject({ path: '/hook?a=1', headers });
  });

  test.each([
    [500, {}, { error: 'HTTP 500' }],
    [429, {}, { error: 'HTTP 429', pauseMs: 0 }],
    [503, { 'retry-after': '30' }, { error: 'HTTP 503', pauseMs: 30_000 }],
    [429, { 'retry-after': 'Fri, 01 Jan 2100 00:00:00 GMT' }, { error: 'HTTP 429', pauseMs: 3_600_000 }],
    [410, {}, { error: expect.stringContaining('HTTP 410'), gone: true }],
    [307, { location: '/elsewhere' }, { error: 'HTTP 307, and redirects are not followed' }],
  ])('that is answered with %i %j fails', async (status, headers, failure) => {
    const receiver = await startReceiver((response) => response.writeHead(status, headers));
    expect(await endpoint({ url: receiver.url, secret: SECRET }).send(message)).toEqual(failure);
    expect(receiver.requests).toHaveLength(1);
  });

  test('that gets no answer ends with its signal, and a refused one names the cause and not the path', async () => {
    const abort = new AbortController();
    const receiver = await startReceiver(() => new Promise(() => abort.abort()));
    const silent = endpoint({ url: `${receiver.url}/hunter2`, secret: SECRET });
    expect(await silent.send(message, abort.signal)).toMatchObject({ pauseMs: 0 });
    await receiver.close();
    expect(await silent.send(message)).toEqual({
      error: expect.stringMatching(/^connect ECONNREFUSED 127\.0\.0\.1:\d+$/),
      pauseMs: 0,
    });
  });

  test("to Slack keeps users' text out of its markup, and within its limits", async () => {
    const receiver = await startReceiver();
    const said = '<!channel> *urgent* <https://example.com|click> @here :fire: &';
    const data = { ...message.data, detail: '<'.repeat(2000), actor: said, reason: said, labels: { ticket: said } };
    await endpoint({ url: receiver.url, format: 'slack' }).send({ ...message, data });

    const [{ body }] = receiver.requests;
    const { text, blocks } = JSON.parse(body);
    const texts = blocks.map((block) => block.text);
    expect(text).toBe('report failed');
    expect(texts.pop()).toEqual({ type: 'mrkdwn', text: `<${PANEL}#/runs/r1|Run r1>`, verbatim: true });
    for (const each of texts) {
      expect(each).toEqual({ type: 'plain_text', text: expect.stringMatching(/^[^<>]{1,3000}$/), emoji: false });
    }
    expect(texts[1].text).toMatch(/^(&lt;)+…$/);
    expect(texts[3].text).toBe('ticket=&lt;!channel&gt; *urgent* &lt;https://example.com|click&gt; @here :fire: &amp;');
  });
});
