import type { ConnectError } from '@connectrpc/connect';
import type { Credentials } from './access/authenticator.js';
import type { DecodedRequest } from './wire/request.js';

/** One call as a transport presents it. */
export interface Exchange extends Credentials {
  readonly peer: string | undefined;
  header(name: string): string | undefined;
  /** Called once, after authentication. Throws or rejects with a ServiceError. */
  read(): DecodedRequest | Promise<DecodedRequest>;
  /** Calls back when the caller cancels, disconnects or passes its deadline; at once if it already has. */
  onGone(listener: (reason: ConnectError) => void): void;
}
