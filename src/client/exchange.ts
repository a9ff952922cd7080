/**
 * One attempt of a gRPC call, on one stream of node:http2. The client speaks the protocol itself because a general gRPC
 * library spends more CPU on a call than the server does to admit and store its run. What it needs is small: each message
 * has a prefix of five bytes, and the status comes in the trailers, or in the headers of an answer that has no message.
 */
import { type ClientHttp2Stream, constants, type IncomingHttpHeaders } from 'node:http2';
import type { Call } from './call.js';
import { badResponse, type TaskwardenError } from './error.js';
import { fromHttpStatus, fromTrailers, lost, refused } from './status.js';

/** A flag for compression, which this client does not ask for, and the message's length. */
const PREFIX_BYTES = 5;

export function frame(message: Uint8Array): Buffer {
  const bytes = Buffer.allocUnsafe(PREFIX_BYTES + message.length);
  bytes[0] = 0;
  bytes.writeUInt32BE(message.length, 1);
  bytes.set(message, PREFIX_BYTES);
  return bytes;
}

export class Exchange {
  private headers?: IncomingHttpHeaders;
  private trailers?: IncomingHttpHeaders;
  private error?: Error;
  /** The start of the next message, which is joined only once all of it has come. */
  private partial: Buffer[] = [];
  private partialBytes = 0;
  private neededBytes = PREFIX_BYTES;

  constructor(
    private readonly stream: ClientHttp2Stream,
    private readonly call: Call,
    private readonly address: string,
  ) {
    stream.on('response', (headers) => {
      this.headers = headers;
    });
    stream.on('trailers', (trailers) => {
      this.trailers = trailers;
    });
    stream.on('error', (error) => {
      this.error = error;
    });
    call.onAbort = () => this.cancel();
  }

  /** Sends the whole request. */
  send(body: Buffer): this {
    this.stream.end(body);
    return this;
  }

  /** Sends messages as fast as the server takes them, and stops if the call ends first. Rejects if `messages` throws. */
  async sendEach(messages: AsyncIterable<Uint8Array>): Promise<void> {
    for await (const message of messages) {
      if (this.stream.closed) return;
      await new Promise((written) => this.stream.write(frame(message), written));
    }
    if (!this.stream.closed) this.stream.end();
  }

  /** The one message of a call that has one answer. */
  answer(): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const messages: Buffer[] = [];
      let settled = false;
      const settle = (): void => {
        if (settled) return;
        settled = true;
        // A server may refuse a request that is still being sent.
        if (!this.stream.writableFinished) this.cancel();
        const failure = this.call.aborted ? undefined : this.failure();
        if (this.call.aborted) reject(this.call.reason);
        else if (failure) reject(failure);
        else if (messages.length === 1) resolve(messages[0] as Buffer);
        else reject(badResponse(`it has ${messages.length} messages in place of one`));
      };
      this.stream.on('data', (chunk: Buffer) => this.split(chunk, messages));
      this.stream.on('end', settle).on('close', settle);
    });
  }

  /** The messages of a stream. They are read as they are taken, so a slow reader holds the server back. */
  async *messages(): AsyncGenerator<Buffer> {
    try {
      for await (const chunk of this.stream.iterator({ destroyOnReturn: false })) {
        for (const message of this.split(chunk, [])) {
          if (!this.call.aborted) yield message;
        }
      }
    } catch (error) {
      this.error ??= error as Error;
    } finally {
      this.cancel();
    }
    this.call.throwIfAborted();
    const failure = this.failure();
    if (failure) throw failure;
  }

  private cancel(): void {
    // Closing would end the request first, and the server could take half an upload for the whole.
    if (!this.stream.writableEnded && !this.stream.closed) this.stream.destroy(new Error('the request was broken off'));
    else this.stream.close(constants.NGHTTP2_CANCEL);
    this.stream.destroy();
  }

  /** Adds the messages that a chunk completes to `messages`. */
  private split(chunk: Buffer, messages: Buffer[]): Buffer[] {
    // A proxy's error page is not made of messages.
    if (!this.headers?.['content-type']?.startsWith('application/grpc')) return messages;
    this.partial.push(chunk);
    this.partialBytes += chunk.length;
    if (this.partialBytes < this.neededBytes) return messages;
    const bytes = this.partial.length === 1 ? chunk : Buffer.concat(this.partial);
    let at = 0;
    for (;;) {
      this.partialBytes = bytes.length - at;
      this.neededBytes = PREFIX_BYTES + (this.partialBytes < PREFIX_BYTES ? 0 : bytes.readUInt32BE(at + 1));
      if (this.partialBytes < this.neededBytes) break;
      messages.push(bytes.subarray(at + PREFIX_BYTES, at + this.neededBytes));
      at += this.neededBytes;
    }
    this.partial = this.partialBytes === 0 ? [] : [bytes.subarray(at)];
    return messages;
  }

  /** Why the call failed, once its stream has ended; undefined if it succeeded. */
  private failure(): TaskwardenError | undefined {
    const { headers, address, error } = this;
    const ending = this.trailers ?? headers;
    const status = ending?.['grpc-status'];
    if (ending && status !== undefined && status !== '0') return fromTrailers(ending, address);
    if (status === '0') {
      // A stream that broke after its trailers had come has dropped what the reader had not taken yet.
      if (!this.stream.readableEnded) return lost(address, 'it broke before the answer was read', error);
      return this.partialBytes === 0 ? undefined : badResponse('its last message is cut short');
    }
    if (headers && !headers['content-type']?.startsWith('application/grpc')) {
      return fromHttpStatus(Number(headers[':status']), address);
    }
    if (!headers && this.stream.rstCode === constants.NGHTTP2_REFUSED_STREAM) return refused(address);
    const closed = !error || (error as NodeJS.ErrnoException).code === 'ERR_STREAM_PREMATURE_CLOSE';
    return lost(address, closed ? 'it was closed before the call ended' : error.message, error);
  }
}
