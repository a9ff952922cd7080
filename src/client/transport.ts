import type { DescMethod } from '@bufbuild/protobuf';
import type { Client, ServiceError } from '@grpc/grpc-js';
import { type ClientOptions, openChannel, requestHeaders } from './channel.js';
import { decode, encode, toMs } from './codec.js';
import { invalid, TaskwardenError } from './error.js';
import { Outage } from './outage.js';
import type { CallOptions, StreamOptions } from './requests.js';
import { fromStatus, UNREACHABLE } from './status.js';

/** A call that the server held open for this long had reached a working server. */
const HEALTHY_MS = 10_000;

/** What all attempts of a call share. */
interface Call {
  readonly method: DescMethod;
  readonly options: CallOptions;
  /** Fires with the caller's signal, and when the client is closed. */
  readonly signal: AbortSignal;
  readonly outage: Outage;
  /** Whether the server holds it open while all is well. */
  readonly held: boolean;
  release(): void;
}

const asIs = (bytes: Buffer): Buffer => bytes;
const pathOf = (method: DescMethod): string => `/${method.parent.typeName}/${method.name}`;

/** Makes calls from plain values, and repeats them where that is safe. */
export class Transport {
  private readonly address: string;
  private readonly channel: Client;
  private readonly retryForMs: number;
  private readonly token: ClientOptions['token'];
  private readonly calls = new Set<AbortController>();
  private closed?: TaskwardenError;

  constructor({ address = '127.0.0.1:50051', tls, token, retryFor = '30s', ...others }: ClientOptions) {
    // A misspelt `tls` would send the token in clear.
    for (const name of Object.keys(others)) throw invalid(name, 'is not an option of the client');
    this.address = address;
    this.token = token;
    this.retryForMs = toMs('retryFor', retryFor);
    this.channel = openChannel(address, tls);
  }

  /** A call that is not `repeatable` is tried again only if it never left this process. */
  async unary<Answer>(
    method: DescMethod,
    request: CallOptions & Record<string, unknown>,
    repeatable: boolean,
  ): Promise<Answer> {
    const { call, fields } = this.begin(method, request, request.wait === true);
    try {
      const bytes = encode(method.input, fields);
      /** What is known of an earlier attempt that may have taken effect. */
      let doubt: Record<string, string> | undefined;
      for (;;) {
        const began = performance.now();
        try {
          return decode(method.output, await this.attempt(call, bytes)) as Answer;
        } catch (error) {
          if (!isUnavailable(error)) {
            const mayHide = doubt && error instanceof TaskwardenError;
            throw mayHide ? amended(error, '; an earlier try of this call may have taken effect', doubt) : error;
          }
          if (!repeatable && error.reason !== UNREACHABLE) {
            throw amended(error, '; the change may or may not have been made, so check before repeating it');
          }
          const id = typeof request.requestId === 'string' ? { request_id: request.requestId } : undefined;
          if (id && error.reason !== UNREACHABLE) doubt = { ...doubt, ...error.metadata, ...id };
          if (await mayRetry(call, error, began)) continue;
          throw id ? amended(error, '', doubt ?? id) : error;
        }
      }
    } finally {
      call.release();
    }
  }

  /** Resumes from the last message that the reader took, so what a broken stream had buffered comes again. */
  async *stream<Update extends { cursor: string }>(
    method: DescMethod,
    request: StreamOptions,
  ): AsyncGenerator<Update, void, undefined> {
    const { call, fields } = this.begin(method, request, true);
    let { cursor } = request;
    try {
      for (;;) {
        const began = performance.now();
        try {
          for await (const bytes of this.messages(call, encode(method.input, { ...fields, cursor }))) {
            const update = decode(method.output, bytes) as Update;
            cursor = update.cursor || cursor;
            call.outage.end();
            yield update;
          }
          return;
        } catch (error) {
          if (!isUnavailable(error) || !(await mayRetry(call, error, began))) throw error;
        }
      }
    } finally {
      call.release();
    }
  }

  close(): void {
    this.closed ??= new TaskwardenError('cancelled', 'CLIENT_CLOSED', 'the client is closed');
    for (const call of this.calls) call.abort(this.closed);
    this.channel.close();
  }

  private begin(method: DescMethod, request: CallOptions, held: boolean): { call: Call; fields: object } {
    const { signal, retryFor, traceparent, tracestate, ...fields } = request;
    if (this.closed) throw this.closed;
    signal?.throwIfAborted();
    const outage = new Outage(retryFor === undefined ? this.retryForMs : toMs('retryFor', retryFor));
    const controller = new AbortController();
    const abort = (): void => controller.abort(signal?.reason);
    signal?.addEventListener('abort', abort);
    this.calls.add(controller);
    const release = (): void => {
      signal?.removeEventListener('abort', abort);
      this.calls.delete(controller);
    };
    const options = { traceparent, tracestate };
    return { call: { method, options, signal: controller.signal, outage, held, release }, fields };
  }

  private async attempt({ method, options, signal }: Call, request: Buffer): Promise<Buffer> {
    const headers = await requestHeaders(this.token, options);
    signal.throwIfAborted();
    return new Promise((resolve, reject) => {
      const cancel = (): void => sent.cancel();
      const sent = this.channel.makeUnaryRequest(pathOf(method), asIs, asIs, request, headers, (error, answer) => {
        signal.removeEventListener('abort', cancel);
        if (error) reject(signal.aborted ? signal.reason : fromStatus(error, this.address));
        else resolve(answer as Buffer);
      });
      signal.addEventListener('abort', cancel);
    });
  }

  private async *messages({ method, options, signal }: Call, request: Buffer): AsyncGenerator<Buffer> {
    const headers = await requestHeaders(this.token, options);
    signal.throwIfAborted();
    const stream = this.channel.makeServerStreamRequest(pathOf(method), asIs, asIs, request, headers);
    const cancel = (): void => stream.cancel();
    // Cancelling raises an error after the loop has stopped listening.
    stream.on('error', () => {});
    signal.addEventListener('abort', cancel);
    try {
      for await (const message of stream) {
        signal.throwIfAborted();
        yield message;
      }
    } catch (error) {
      throw signal.aborted ? signal.reason : fromStatus(error as ServiceError, this.address);
    } finally {
      signal.removeEventListener('abort', cancel);
      cancel();
    }
  }
}

function isUnavailable(error: unknown): error is TaskwardenError {
  return error instanceof TaskwardenError && error.code === 'unavailable';
}

/** The time that the server held a call open is no part of an outage. */
function mayRetry({ held, outage, signal }: Call, error: TaskwardenError, began: number): Promise<boolean> {
  const tookMs = performance.now() - began;
  const wasHeld = held && error.reason !== UNREACHABLE;
  if (wasHeld && tookMs > HEALTHY_MS) outage.end();
  return outage.pause(wasHeld ? 0 : tookMs, signal);
}

function amended(error: TaskwardenError, advice: string, metadata?: Record<string, string>): TaskwardenError {
  return new TaskwardenError(error.code, error.reason, error.message + advice, {
    metadata: { ...error.metadata, ...metadata },
    violations: error.violations,
    cause: error.cause,
  });
}
