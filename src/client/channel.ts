import { Client, credentials, Metadata } from '@grpc/grpc-js';
import type { Duration } from '../model/duration.js';
import { messageOf } from '../model/errors.js';
import { invalid } from './error.js';
import type { CallOptions } from './requests.js';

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

export function openChannel(address: string, tls: ClientOptions['tls']): Client {
  const secure = address.startsWith('https://');
  if (secure && tls === false) throw invalid('tls', 'cannot be false for an https:// address');
  const target = address.replace(/^https?:\/\/([^/]*)\/?$/, '$1');
  const { ca, cert, key } = typeof tls === 'object' ? tls : {};
  if (!cert !== !key) throw invalid('tls', 'needs both cert and key, or neither');
  const [caPem, keyPem, certPem] = [ca, key, cert].map((pem) => (pem === undefined ? null : Buffer.from(pem)));
  let security = credentials.createInsecure();
  try {
    if (tls || secure) security = credentials.createSsl(caPem, keyPem, certPem);
  } catch (error) {
    throw invalid('tls', `is not usable: ${messageOf(error)}`);
  }
  try {
    return new Client(target, security, {
      'grpc.max_receive_message_length': -1,
      // Finds a dead peer under a watch that has nothing to say.
      'grpc.keepalive_time_ms': 30_000,
      'grpc.keepalive_timeout_ms': 20_000,
      'grpc.initial_reconnect_backoff_ms': 100,
      'grpc.max_reconnect_backoff_ms': 2000,
      // A shared connection would outlive `close`, and hand a new client another's back-off.
      'grpc.use_local_subchannel_pool': 1,
    });
  } catch (error) {
    throw invalid('address', `must be host:port: ${messageOf(error)}`);
  }
}

export async function requestHeaders(token: ClientOptions['token'], options: CallOptions): Promise<Metadata> {
  const metadata = new Metadata();
  const bearer = typeof token === 'function' ? await token() : token;
  // Checked here since the error of grpc-js would quote the token.
  if (bearer) metadata.set('authorization', `Bearer ${headerValue('token', bearer)}`);
  for (const name of ['traceparent', 'tracestate'] as const) {
    if (options[name]) metadata.set(name, headerValue(name, options[name]));
  }
  return metadata;
}

function headerValue(name: string, value: string): string {
  if (!/^[ -~]*$/.test(value.trim())) throw invalid(name, 'must be one line of printable ASCII');
  return value.trim();
}
