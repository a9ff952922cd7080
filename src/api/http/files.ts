/**
 * Files over plain HTTP, for curl and browsers. Both routes are translated into their RPCs, so they have the same roles,
 * audit events and metrics. An upload is a PUT, since a page on another site could send a POST from a signed-in browser.
 */
import { once } from 'node:events';
import type { Writable } from 'node:stream';
import { create, type Message, toJsonString } from '@bufbuild/protobuf';
import { Code, ConnectError } from '@connectrpc/connect';
import type { File } from '../../gen/taskwarden/v1/file_pb.js';
import {
  type DownloadFileResponse,
  TaskService,
  type UploadFileResponse,
} from '../../gen/taskwarden/v1/task_service_pb.js';
import { invalidField } from '../../model/errors.js';
import type { Api } from '../api.js';
import { CALLER_GONE, type Exchange } from '../exchange.js';
import { withoutInputs } from '../wire/request.js';
import { bodyChunks } from './body.js';
import {
  credentialsOf,
  type HttpRequest,
  type HttpResponse,
  headerOf,
  peerOf,
  respond,
  respondText,
} from './request.js';

const { uploadFile, downloadFile } = TaskService.method;
const FILE_PATH = /^\/files\/([^/]+)$/;

/** The RPC that a request stands for, if it is for one of these routes. */
export function fileMethod(path: string, { method }: HttpRequest): typeof uploadFile | typeof downloadFile | undefined {
  if (path === '/files') return uploadFile;
  return FILE_PATH.test(path) && (method === 'GET' || method === 'HEAD') ? downloadFile : undefined;
}

/** Rejects with a ConnectError. If the answer has begun by then, the caller must cut the connection. */
export function serveFile(api: Api, path: string, request: HttpRequest, response: HttpResponse): Promise<void> {
  const [, id] = FILE_PATH.exec(path) ?? [];
  return id === undefined ? upload(api, request, response) : download(api, id, request, response);
}

async function upload(api: Api, request: HttpRequest, response: HttpResponse): Promise<void> {
  if (request.method !== 'PUT') {
    response.setHeader('allow', 'PUT');
    return respondText(response, 405, "upload with PUT, as in: curl -T FILE 'URL/files?task=TASK&name=NAME'");
  }
  const read = (): Message => {
    const query = new URLSearchParams(request.url?.replace(/^[^?]*/, ''));
    const [unknown] = [...query.keys()].filter((key) => key !== 'task' && key !== 'name');
    if (unknown !== undefined) throw invalidField('the query', 'takes only task and name');
    if (
      /^multipart\//i.test(headerOf(request, 'content-type') ?? '') ||
      (headerOf(request, 'content-encoding') ?? 'identity') !== 'identity'
    ) {
      throw invalidField('the body', 'must be the file itself, with no form or content encoding around it');
    }
    const length = headerOf(request, 'content-length');
    return create(uploadFile.input, {
      task: query.get('task') ?? '',
      name: query.get('name') ?? '',
      size: length ? BigInt(length) : undefined,
    });
  };
  async function* later(): AsyncGenerator<Message> {
    for await (const chunk of bodyChunks(request)) yield create(uploadFile.input, { chunk });
  }
  const answer = await api.unary(uploadFile, { ...exchangeOf(request, response, read), later });
  respond(
    response,
    200,
    'application/json',
    toJsonString(uploadFile.output, answer as UploadFileResponse, { alwaysEmitImplicit: true }),
  );
}

async function download(api: Api, fileId: string, request: HttpRequest, response: HttpResponse): Promise<void> {
  // Only the form that continues a download. A server may answer any other with the whole file.
  const [, from] = /^bytes=(\d{1,15})-$/.exec(headerOf(request, 'range') ?? '') ?? [];
  const offset = BigInt(from ?? 0);
  const exchange = exchangeOf(request, response, () => create(downloadFile.input, { fileId, offset }));
  const gone = new AbortController();
  exchange.onGone(() => gone.abort());
  const body: Writable = response;
  try {
    for await (const { file, chunk } of api.stream(downloadFile, exchange) as AsyncIterable<DownloadFileResponse>) {
      if (file && offset > 0 && offset === file.size) return refuseRange(response);
      if (file) describe(response, file, offset);
      if (request.method === 'HEAD') break;
      if (chunk.length > 0 && !body.write(chunk)) await once(body, 'drain', { signal: gone.signal });
    }
  } catch (error) {
    if (error instanceof ConnectError && error.code === Code.OutOfRange) return refuseRange(response);
    for (const name of response.headersSent ? [] : ['content-disposition', 'content-range', 'etag'])
      response.removeHeader(name);
    throw error;
  }
  body.end();
}

/** curl takes this status to mean that it has the whole file already. */
function refuseRange(response: HttpResponse): void {
  respondText(response, 416, 'the range begins at or past the end of the file');
}

/** A file is users' content, so nothing here lets a browser render it. */
function describe(response: HttpResponse, { name, size, sha256 }: File, offset: bigint): void {
  response.statusCode = offset > 0 ? 206 : 200;
  if (offset > 0) response.setHeader('content-range', `bytes ${offset}-${size - 1n}/${size}`);
  response.setHeader('content-type', 'application/octet-stream');
  response.setHeader('content-length', `${size - offset}`);
  response.setHeader('content-disposition', attachment(name));
  response.setHeader('content-security-policy', "default-src 'none'; sandbox");
  response.setHeader('accept-ranges', 'bytes');
  response.setHeader('etag', `"${sha256}"`);
}

/** A name is any text. What is suggested for saving is neither a path nor a hidden file, and has no invisible character. */
function attachment(name: string): string {
  const safe = name
    .toWellFormed()
    .replace(/[\p{C}/\\]/gu, '_')
    .replace(/^[.\s]+/, '_');
  const encoded = encodeURIComponent(safe).replace(/['()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);
  return `attachment; filename="${safe.replace(/[^\w .()-]/gu, '_')}"; filename*=UTF-8''${encoded}`;
}

function exchangeOf(request: HttpRequest, response: HttpResponse, read: () => Message): Exchange {
  let closed = false;
  response.once('close', () => {
    closed = true;
  });
  return {
    ...credentialsOf(request),
    peer: peerOf(request),
    header: (name) => headerOf(request, name),
    read: () => withoutInputs(read()),
    onGone(listener) {
      if (closed) listener(CALLER_GONE);
      else response.once('close', () => listener(CALLER_GONE));
    },
  };
}
