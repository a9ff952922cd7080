import { spawn } from 'node:child_process';
import { SourceMap } from 'node:module';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { monotonicMs } from '../../dist/model/clock.js';
import { createRig } from './rig.js';

const SOURCE = `interface Input {
  amount: number;
}
export default {
  isolation: 'process',
  grace: 0,
  run({ amount }: Input) {
    const doubled: number = amount * 2;
    return { doubled };
  },
};`;
const RETURN_LINE = 8;

/** Node 20 has its WebSocket client only behind a flag. */
const RELAY = `const socket = new WebSocket(process.argv[1]);
  socket.onmessage = ({ data }) => process.send(JSON.parse(data));
  socket.onopen = () => process.on('message', (message) => socket.send(JSON.stringify(message)));`;

const rig = createRig({ 'double.ts': SOURCE });
afterAll(() => rig.close());

/** Attaches as an editor does: to the process, and through it to each thread before that runs any code. */
function attach(url) {
  const relay = spawn(process.execPath, ['--experimental-websocket', '-e', RELAY, url], {
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  onTestFinished(() => void relay.kill());
  const heard = [];
  let lastId = 0;
  relay.on('message', (message) => {
    heard.push(
      message.method === 'NodeWorker.receivedMessageFromWorker' ? JSON.parse(message.params.message) : message,
    );
  });
  const until = (matches) => vi.waitUntil(() => heard.find(matches), { timeout: 30_000, interval: 10 });
  const event = async (name, matches = () => true) =>
    (await until(({ method, params }) => method === name && matches(params))).params;
  const call = async (method, params, sessionId) => {
    const request = { id: ++lastId, method, params };
    const forward = { sessionId, message: JSON.stringify(request) };
    relay.send(sessionId ? { id: ++lastId, method: 'NodeWorker.sendMessageToWorker', params: forward } : request);
    return (await until(({ id }) => id === request.id)).result;
  };
  return { heard, event, call };
}

test("a debugger stops at a line of a task's TypeScript, and no limit ends the run meanwhile", async () => {
  await rig.open();
  const { runners, start } = rig.runners({ inspect: { host: '127.0.0.1', port: 0 }, loadTimeoutMs: 1 });
  const url = await vi.waitUntil(() => /ws:\/\/\S+/.exec(rig.nodeLog.join('\n'))?.[0], 30_000);
  const { heard, event, call } = attach(url);
  await call('NodeWorker.enable', { waitForDebuggerOnStart: true });
  const run = start('double', { amount: 21 }, { timeoutMs: 1 });
  const { sessionId } = await event('NodeWorker.attachedToWorker');
  const inThread = (method, params) => call(method, params, sessionId);
  await inThread('Debugger.enable');
  await inThread('Debugger.setBreakpointByUrl', { urlRegex: 'double\\.ts', lineNumber: 0, columnNumber: 0 });
  await inThread('Runtime.runIfWaitingForDebugger');
  await event('Debugger.paused', ({ reason }) => reason === 'Break on start');
  await inThread('Debugger.resume');

  // While the file stands at its first line, the breakpoint is placed through its source map.
  const script = await event('Debugger.scriptParsed', ({ url }) => url.endsWith('double.ts'));
  await event('Debugger.paused', ({ callFrames }) => callFrames[0].location.scriptId === script.scriptId);
  expect(script.sourceMapURL).toMatch(/^data:/);
  const map = new SourceMap(JSON.parse(Buffer.from(script.sourceMapURL.split(',')[1], 'base64').toString()));
  const sourceLine = ({ lineNumber, columnNumber }) => map.findEntry(lineNumber, columnNumber).originalLine;
  const first = { scriptId: script.scriptId, lineNumber: 0 };
  const { locations } = await inThread('Debugger.getPossibleBreakpoints', { start: first });
  const location = locations.find((candidate) => sourceLine(candidate) === RETURN_LINE);
  const { breakpointId } = await inThread('Debugger.setBreakpoint', { location });
  await inThread('Debugger.resume');
  const { callFrames } = await event('Debugger.paused', ({ hitBreakpoints }) => hitBreakpoints?.includes(breakpointId));

  runners.renewLease(monotonicMs() - 60_000, 1000);
  const { callFrameId } = callFrames[0];
  const { result } = await inThread('Debugger.evaluateOnCallFrame', { callFrameId, expression: 'doubled' });
  expect([result.value, run.outcome]).toEqual([42, undefined]);
  await inThread('Debugger.resume');
  expect(await run.ended).toEqual({ kind: 'succeeded', result: '{"doubled":42}' });
  expect(heard.filter(({ error }) => error)).toEqual([]);
});
