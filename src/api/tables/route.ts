// Reads a dropped CSV or workbook for the panel, with the reader that the CLI uses. It stores and starts nothing: the
// panel shows the reading, and sends the rows back through StartBatch like any other client.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import type { Engine } from '../../engine/contract.js';
import { invalidField, ServiceError } from '../../model/errors.js';
import { clip, isObject, type JsonObject } from '../../model/json.js';
import type { Limits } from '../../model/limits.js';
import type { InputOptions } from '../../table/inputs/input-rows.js';
import type { Permit } from '../access/permit.js';
import { type HttpRequest, type HttpResponse, headerOf, respond } from '../http/request.js';
import type { TableJob } from './reader-thread.js';

const MAX_FILE_MIB = 16;
const MAX_AT_ONCE = 2;
const HEAP_MB = 384;
const DEADLINE_MS = 60_000;
const OPTION_TYPES: Readonly<Record<string, string>> = {
  encoding: 'string',
  delimiter: 'string',
  decimal: 'string',
  headerLine: 'number',
  lastLine: 'number',
  totalRow: 'string',
  noteRow: 'string',
  hiddenRows: 'string',
  succeededRows: 'string',
  ignoreUnknownColumns: 'boolean',
  sheet: 'string or number',
  dateOrder: 'string',
  timeZone: 'string',
};

let underWay = 0;

interface TableContext {
  readonly engine: Engine;
  readonly permit: Permit;
  readonly limits: Limits;
}

/** Answers with `{ reading, rows }`, in which each row is its line and its input. Rejects with a ServiceError. */
export async function serveTable(
  task: string,
  request: HttpRequest,
  response: HttpResponse,
  { engine, permit, limits }: TableContext,
): Promise<void> {
  // Another site's form cannot send this type, so it cannot ride on a sign-in proxy's cookie.
  if (headerOf(request, 'content-type') !== 'application/octet-stream') {
    throw invalidField('content-type', 'must be application/octet-stream');
  }
  const query = new URLSearchParams(request.url?.replace(/^[^?]*\??/, ''));
  const options = optionsOf(query.get('options') ?? '{}');
  const found = (await engine.listTasks()).tasks.find(({ spec }) => spec.name === task && permit.sees(task));
  if (!found)
    throw new ServiceError('not_found', 'TASK_NOT_FOUND', `there is no task ${JSON.stringify(clip(task, 100))}`);
  if (underWay >= MAX_AT_ONCE) {
    throw new ServiceError(
      'resource_exhausted',
      'READER_BUSY',
      'this node is reading other files: try again in a moment',
    );
  }
  const stop = new AbortController();
  const deadline = setTimeout(() => stop.abort(), DEADLINE_MS);
  response.once('close', () => stop.abort());
  underWay++;
  try {
    const content = await contentOf(request, stop.signal);
    const schema = found.spec.inputSchema as JsonObject;
    const job = { content, fileName: query.get('name') ?? '', schema, limits, options };
    respond(response, 200, 'application/json', await readInThread(job, stop.signal));
  } finally {
    underWay--;
    clearTimeout(deadline);
  }
}

function optionsOf(text: string): InputOptions {
  let options: unknown;
  try {
    options = JSON.parse(text);
  } catch {
    throw invalidField('options', 'must be JSON');
  }
  if (!isObject(options)) throw invalidField('options', 'must be a JSON object');
  for (const [name, value] of Object.entries(options)) {
    const type = Object.hasOwn(OPTION_TYPES, name) ? OPTION_TYPES[name] : undefined;
    if (!type) throw invalidField('options', `may hold only ${Object.keys(OPTION_TYPES).join(', ')}`);
    if (!type.includes(typeof value)) throw invalidField(`options.${name}`, `must be a ${type}`);
  }
  return options;
}

function contentOf(request: HttpRequest, signal: AbortSignal): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    // The excess is read and dropped: a client that is cut off while it sends never sees the answer.
    request.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size <= MAX_FILE_MIB * 2 ** 20) chunks.push(chunk);
      else if (chunks.splice(0).length > 0) reject(tooMuch(`is over ${MAX_FILE_MIB} MiB`));
    });
    request.once('end', () => resolve(Buffer.concat(chunks.splice(0))));
    signal.addEventListener('abort', () => reject(tooMuch('took too long to arrive')));
  });
}

/** In a thread with a bounded heap, so that no file can hold up the node's calls or exhaust its memory. */
async function readInThread(job: TableJob, signal: AbortSignal): Promise<string> {
  const worker = new Worker(new URL('./reader-thread.js', import.meta.url), {
    workerData: job,
    execArgv: [],
    resourceLimits: { maxOldGenerationSizeMb: HEAP_MB },
  });
  try {
    const [answer] = await once(worker, 'message', { signal });
    return answer;
  } catch (error) {
    if (signal.aborted) throw tooMuch('took too long to read');
    if ((error as NodeJS.ErrnoException).code === 'ERR_WORKER_OUT_OF_MEMORY') throw tooMuch('needs too much memory');
    throw invalidField('file', `cannot be read with these options: ${clip((error as Error).message, 300)}`);
  } finally {
    await worker.terminate();
  }
}

function tooMuch(what: string): ServiceError {
  return new ServiceError('resource_exhausted', 'TABLE_TOO_LARGE', `the file ${what}: start it with taskwarden batch`);
}
