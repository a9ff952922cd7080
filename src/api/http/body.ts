import type { Readable } from 'node:stream';
import type { DescMessage } from '@bufbuild/protobuf';
import { Code, ConnectError } from '@connectrpc/connect';
import { transformSplitEnvelope } from '@connectrpc/connect/protocol';
import { compressionBrotli, compressionGzip } from '@connectrpc/connect-node';
import { ServiceError } from '../../model/errors.js';
import type { Limits } from '../../model/limits.js';
import { CALLER_GONE } from '../exchange.js';
import { type DecodedRequest, decodeBinary, decodeJson, malformed } from '../wire/request.js';
import { type HttpRequest, headerOf } from './request.js';

export const COMPRESSIONS = [compressionGzip, compressionBrotli];
export const ENCODING_HEADERS = ['content-encoding', 'connect-content-encoding', 'grpc-encoding'];

/** A flags byte and a length, before a message of gRPC, gRPC-Web or a Connect stream. */
const ENVELOPE_BYTES = 5;

export function formatOf(request: HttpRequest): { readonly json: boolean; readonly enveloped: boolean } {
  const type = headerOf(request, 'content-type') ?? '';
  return { json: /^[^;]*json/i.test(type), enveloped: /^application\/(grpc|connect\+)/i.test(type) };
}

/** Reads the one message of a call whose caller does not stream. */
export async function readRequest(request: HttpRequest, schema: DescMessage, limits: Limits): Promise<DecodedRequest> {
  const { enveloped } = formatOf(request);
  const body = await readBody(request, limits.requestBytes, enveloped ? ENVELOPE_BYTES : 0);
  if (enveloped && (body.length < ENVELOPE_BYTES || body.readUInt32BE(1) !== body.length - ENVELOPE_BYTES)) {
    throw malformed('must be one message, after a flags byte and its length in four bytes');
  }
  const data = enveloped ? body.subarray(ENVELOPE_BYTES) : body;
  return decodeMessage(request, schema, limits, {
    data,
    compressed: enveloped ? body[0] !== 0 : encodingOf(request) !== 'identity',
  });
}

/** Reads the messages of a caller's stream as they are asked for. The limit on a request holds for each. */
export async function* readRequests(
  request: HttpRequest,
  schema: DescMessage,
  limits: Limits,
): AsyncGenerator<DecodedRequest> {
  try {
    for await (const { flags, data } of transformSplitEnvelope(limits.requestBytes)(bodyChunks(request))) {
      yield await decodeMessage(request, schema, limits, { data, compressed: flags !== 0 });
    }
  } catch (error) {
    if (!(error instanceof ConnectError) || error === CALLER_GONE) throw error;
    throw error.code === Code.ResourceExhausted
      ? tooLarge(limits.requestBytes)
      : malformed('ends in the middle of a message');
  }
}

/** Throws if the caller breaks off. A reader that stops early leaves the connection open, for the answer. */
export async function* bodyChunks(request: HttpRequest): AsyncGenerator<Buffer> {
  try {
    yield* request.iterator({ destroyOnReturn: false });
  } catch {
    throw CALLER_GONE;
  }
  if (request.aborted) throw CALLER_GONE;
}

async function decodeMessage(
  request: HttpRequest,
  schema: DescMessage,
  limits: Limits,
  { data, compressed }: { data: Uint8Array; compressed: boolean },
): Promise<DecodedRequest> {
  const bytes = compressed ? await inflate(data, encodingOf(request), limits.requestBytes) : data;
  return formatOf(request).json ? decodeJson(schema, bytes) : decodeBinary(schema, bytes, limits.nesting);
}

function encodingOf(request: HttpRequest): string {
  return ENCODING_HEADERS.map((name) => headerOf(request, name)).find(Boolean) ?? 'identity';
}

function readBody(request: Readable, limit: number, framing: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const gone = (): void => reject(CALLER_GONE);
    if (request.destroyed) return gone();
    // The excess is read and dropped: a client that is cut off while it sends never sees the answer.
    request.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size <= limit + framing) chunks.push(chunk);
      else if (size - chunk.length <= limit + framing) reject(tooLarge(limit));
    });
    request.once('end', () => {
      request.off('close', gone);
      resolve(Buffer.concat(chunks.splice(0)));
    });
    request.once('close', gone);
  });
}

async function inflate(bytes: Uint8Array, encoding: string, limit: number): Promise<Uint8Array> {
  const compression = COMPRESSIONS.find(({ name }) => name === encoding);
  if (compression === undefined) throw malformed('must be compressed with gzip or br, or not at all');
  try {
    return await compression.decompress(bytes, limit);
  } catch (error) {
    throw ConnectError.from(error).code === Code.ResourceExhausted ? tooLarge(limit) : malformed(`is not ${encoding}`);
  }
}

function tooLarge(limit: number): ServiceError {
  const message = `the request is over the limit of ${limit} bytes: split it, or raise --max-request`;
  return new ServiceError('resource_exhausted', 'REQUEST_TOO_LARGE', message);
}
