import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { ConnectError, createClient } from '@connectrpc/connect';
import {
  createConnectTransport,
  createGrpcTransport,
  createGrpcWebTransport,
  Http2SessionManager,
} from '@connectrpc/connect-node';
import { BadRequestSchema, ErrorInfoSchema } from '../../src/gen/google/rpc/error_details_pb.js';
import { TaskService } from '../../src/gen/taskwarden/v1/task_service_pb.js';
import { CLI } from '../support/node.js';

export const ECHO = `export default { concurrency: 8, whenBusy: 'queue', dedup: false, run: (input) => input };`;
/** Runs until it is cancelled. */
export const HOLD = `export default { concurrency: 100, isolation: 'shared', dedup: false, run: (_input, ctx) => ctx.sleep('1h') };`;

export const PROTOCOLS = ['gRPC', 'Connect', 'Connect JSON', 'gRPC-Web'];
export const BOTH_PORTS = ['gRPC', 'Connect JSON'];

const sessions = new Map();

/** A typed client on one protocol. gRPC goes to the gRPC port, and the others to the HTTP port. */
export function clientOf(node, protocol, token?, extra = {}) {
  const options = {
    binaryOptions: { recursionLimit: 1000 },
    jsonOptions: { recursionLimit: 1000 },
    interceptors: [
      (next) => (request) => {
        if (token) request.header.set('authorization', `Bearer ${token}`);
        return next(request);
      },
    ],
    ...extra,
  };
  if (protocol === 'gRPC') {
    const baseUrl = `http://127.0.0.1:${node.grpcPort}`;
    if (!sessions.has(baseUrl)) sessions.set(baseUrl, new Http2SessionManager(baseUrl));
    return createClient(
      TaskService,
      createGrpcTransport({ ...options, baseUrl, sessionManager: sessions.get(baseUrl) }),
    );
  }
  const create = protocol === 'gRPC-Web' ? createGrpcWebTransport : createConnectTransport;
  const baseUrl = `http://127.0.0.1:${node.httpPort}`;
  return createClient(
    TaskService,
    create({ ...options, baseUrl, httpVersion: '1.1', useBinaryFormat: protocol !== 'Connect JSON' }),
  );
}

/** The error that a call or a stream ends with, with its details unpacked; undefined if it succeeds. */
export async function failureOf(call) {
  try {
    if (Symbol.asyncIterator in call) for await (const _message of call);
    else await call;
    return undefined;
  } catch (thrown) {
    const error = ConnectError.from(thrown);
    const [info] = error.findDetails(ErrorInfoSchema);
    const fields = error.findDetails(BadRequestSchema).flatMap((bad) => bad.fieldViolations.map(({ field }) => field));
    return {
      code: error.code,
      message: error.rawMessage,
      reason: info?.reason,
      domain: info?.domain,
      metadata: info?.metadata,
      fields,
    };
  }
}

/** Opens a stream, and resolves once its first message has come, to the rest of it. */
export async function opened(stream) {
  const iterator = stream[Symbol.asyncIterator]();
  await iterator.next();
  return { [Symbol.asyncIterator]: () => ({ next: () => iterator.next() }) };
}

/** Calls an RPC as curl would. */
export async function post(node, rpc, body, headers = {}) {
  const response = await fetch(`http://127.0.0.1:${node.httpPort}/${TaskService.typeName}/${rpc}`, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body,
  });
  return { status: response.status, body: await response.json() };
}

/** Runs a program to its end, whatever its exit code. */
export function run(file, args, options = {}) {
  return new Promise<{ code: unknown; stdout: string; stderr: string }>((resolve) => {
    execFile(file, args, { timeout: 50_000, ...options }, (error, stdout, stderr) =>
      resolve({ code: error ? error.code : 0, stdout: `${stdout}`, stderr: `${stderr}` }),
    );
  });
}

export function taskwarden(args, options = {}) {
  return run(process.execPath, [CLI, ...args], options);
}

/** An auth file's entry for a token whose secret is its actor's name. */
export function tokenEntry(actor, role, tasks = ['*'], extra = {}) {
  return {
    id: actor,
    actor,
    sha256: createHash('sha256').update(actor).digest('hex'),
    grants: [{ role, tasks }],
    ...extra,
  };
}

/** The value of one series of /metrics. */
export async function metric(node, series, headers = {}) {
  const text = await (await fetch(`http://127.0.0.1:${node.httpPort}/metrics`, { headers })).text();
  const line = text.split('\n').find((candidate) => candidate.startsWith(`${series} `));
  return line === undefined ? undefined : Number(line.slice(series.length));
}
