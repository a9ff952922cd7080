import type { OutgoingHttpHeaders } from 'node:http2';
import { createSecureContext, type SecureContext } from 'node:tls';
import type { Duration } from '../model/duration.js';
import { messageOf } from '../model/errors.js';
import { type Endpoint, parseAddress } from './address.js';
import { Connection } from './connection.js';
import { invalid } from './error.js';
import type { CallOptions } from './requests.js';
import { unreachable } from './status.js';

export interface ClientOptions {
  /** The gRPC port, as `host:port`; `127.0.0.1:50051` by default. The prefix `https://` turns TLS on. */
  address?: string;
  /** A bearer token or JWT. A function is asked before each attempt, so it can renew the token. */
  token?: string | (() => string | Promise<string>);
  /** `true` trusts the usual authorities. Certificates and keys are PEM text; `cert` and `key` make TLS mutual. */
  tls?: boolean | { ca?: string | Uint8Array; cert?: string | Uint8Array; key?: string | Uint8Array };
  /** How long a call keeps trying while the server is unavailable; 30 s by default, and 0 for no retries. */
  retryFor?: Duration;
}

const CONNECT_TIMEOUT_MS = 20_000;
/** Calls share a failure to connect for this long, so a thousand retries make one attempt. */
const FAILURE_KEPT_MS = 100;

/** The way to one server. It connects when a call needs it to, and again whenever the connection is lost or retired. */
export class Channel {
  private readonly endpoints: readonly Endpoint[];
  private readonly tls: SecureContext | undefined;
  /** A retired connection stays here until its calls have ended. */
  private readonly connections = new Set<Connection>();
  private latest?: Connection;
  private connecting?: Promise<Connection>;
  private failedAt = Number.POSITIVE_INFINITY;
  private dialling?: AbortController;
  private closed = false;

  constructor(
    readonly address: string,
    tls: ClientOptions['tls'],
  ) {
    this.tls = secureContext(address, tls);
    this.endpoints = parseAddress(address);
  }

  /** The connection for a call that starts now, if there is one. */
  get current(): Connection | undefined {
    return this.latest?.usable ? this.latest : undefined;
  }

  /** Rejects with `SERVER_UNREACHABLE`. */
  connect(): Promise<Connection> {
    if (this.connecting && performance.now() - this.failedAt < FAILURE_KEPT_MS) return this.connecting;
    this.failedAt = Number.POSITIVE_INFINITY;
    this.connecting = this.open().then(
      (connection) => {
        this.connecting = undefined;
        this.latest = connection;
        this.connections.add(connection);
        connection.session.once('close', () => this.connections.delete(connection));
        if (this.closed) connection.destroy();
        return connection;
      },
      (error) => {
        this.failedAt = performance.now();
        throw unreachable(this.address, messageOf(error), error);
      },
    );
    return this.connecting;
  }

  close(): void {
    this.closed = true;
    this.dialling?.abort();
    for (const connection of this.connections) connection.destroy();
  }

  private async open(): Promise<Connection> {
    let failure: unknown;
    for (const endpoint of this.endpoints) {
      if (this.closed) break;
      const dialling = new AbortController();
      this.dialling = dialling;
      const timer = setTimeout(() => dialling.abort(), CONNECT_TIMEOUT_MS);
      try {
        return await Connection.open(endpoint, this.tls, dialling.signal);
      } catch (error) {
        const timedOut = (error as Error).name === 'AbortError';
        failure = timedOut ? new Error(`it did not answer within ${CONNECT_TIMEOUT_MS / 1000} s`) : error;
      } finally {
        clearTimeout(timer);
        this.dialling = undefined;
      }
    }
    throw failure;
  }
}

function secureContext(address: string, tls: ClientOptions['tls']): SecureContext | undefined {
  const secure = address.startsWith('https://');
  if (secure && tls === false) throw invalid('tls', 'cannot be false for an https:// address');
  if (!tls && !secure) return undefined;
  const given = typeof tls === 'object' ? tls : {};
  if (!given.cert !== !given.key) throw invalid('tls', 'needs both cert and key, or neither');
  try {
    const [ca, cert, key] = [given.ca, given.cert, given.key].map((pem) => (pem ? Buffer.from(pem) : undefined));
    return createSecureContext({ ca, cert, key });
  } catch (error) {
    throw invalid('tls', `is not usable: ${messageOf(error)}`);
  }
}

export function requestHeaders(path: string, token: string | undefined, trace: CallOptions): OutgoingHttpHeaders {
  const headers: OutgoingHttpHeaders = {
    ':method': 'POST',
    ':path': path,
    'content-type': 'application/grpc',
    te: 'trailers',
  };
  if (token) headers.authorization = `Bearer ${headerValue('token', token)}`;
  if (trace.traceparent) headers.traceparent = headerValue('traceparent', trace.traceparent);
  if (trace.tracestate) headers.tracestate = headerValue('tracestate', trace.tracestate);
  return headers;
}

/** Node would drop a bad header without a word. The error does not quote the value, which may be a token. */
function headerValue(name: string, value: string): string {
  if (!/^[ -~]*$/.test(value.trim())) throw invalid(name, 'must be one line of printable ASCII');
  return value.trim();
}
