import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { TaskService } from '../gen/taskwarden/v1/task_service_pb.js';
import { badResponse, invalid, TaskwardenError } from './error.js';
import type { StoredFile } from './records.js';
import type { CallOptions, DownloadOptions, FileContent, UploadOptions } from './requests.js';
import type { Transport } from './transport.js';

const { uploadFile, downloadFile } = TaskService.method;
/** Well under `--max-request`, which bounds each message. */
const CHUNK_BYTES = 256 * 1024;

interface Part {
  readonly file?: StoredFile;
  readonly chunk: Uint8Array;
}

/** Content that can be read again is sent again after a broken connection. That is safe, since it gets the same id. */
export async function upload(
  transport: Transport,
  task: string,
  name: string,
  content: FileContent,
  options: UploadOptions = {},
): Promise<StoredFile> {
  const known = content instanceof Uint8Array ? content.length : content instanceof Blob ? content.size : undefined;
  if (known === undefined && typeof (content as AsyncIterable<unknown>)?.[Symbol.asyncIterator] !== 'function') {
    throw invalid('content', 'must be bytes, a Blob, or a stream of bytes');
  }
  // A stream that fails while the client connects reports that when it is read.
  const stream = content instanceof Readable ? content.on('error', () => {}) : undefined;
  try {
    const first = { ...options, task, name, size: options.size ?? known };
    return (
      await transport.upload<{ file: StoredFile }>(uploadFile, first, () => messagesOf(content), known !== undefined)
    ).file;
  } finally {
    stream?.destroy();
  }
}

async function* messagesOf(content: FileContent): AsyncGenerator<Part> {
  const pieces = content instanceof Uint8Array ? [content] : content instanceof Blob ? content.stream() : content;
  for await (const piece of pieces) {
    const bytes: unknown = typeof piece === 'string' ? Buffer.from(piece) : piece;
    if (!(bytes instanceof Uint8Array)) throw invalid('content', 'must yield bytes or text');
    for (let at = 0; at < bytes.length; at += CHUNK_BYTES) yield { chunk: bytes.subarray(at, at + CHUNK_BYTES) };
  }
}

export async function describe(transport: Transport, fileId: string, options?: CallOptions): Promise<StoredFile> {
  for await (const { file } of parts(transport, fileId, options)) if (file) return file;
  throw badResponse('it does not describe the file');
}

export async function* download(
  transport: Transport,
  fileId: string,
  options: DownloadOptions = {},
): AsyncGenerator<Uint8Array, void, undefined> {
  const digest = createHash('sha256');
  let described: StoredFile | undefined;
  for await (const { file, chunk } of parts(transport, fileId, options)) {
    described ??= file;
    digest.update(chunk);
    if (chunk.length > 0) yield chunk;
  }
  if (!options.offset && digest.digest('hex') !== described?.sha256) {
    throw new TaskwardenError(
      'data_loss',
      'FILE_DAMAGED',
      `what came of file ${fileId} does not have its SHA-256: discard it`,
    );
  }
}

function parts(
  transport: Transport,
  fileId: string,
  options: DownloadOptions = {},
): AsyncGenerator<Part, void, undefined> {
  let offset = options.offset ?? 0;
  return transport.stream<Part>(downloadFile, { ...options, fileId }, ({ chunk }) => {
    offset += chunk.length;
    return chunk.length > 0 ? { offset } : undefined;
  });
}
