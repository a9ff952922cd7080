import type { Message } from '@bufbuild/protobuf';
import { Code, ConnectError } from '@connectrpc/connect';
import type { Credentials } from './access/authenticator.js';
import type { DecodedRequest } from './wire/request.js';

export const CALLER_GONE = new ConnectError('the caller has left', Code.Canceled);

/** One call as a transport presents it. */
export interface Exchange extends Credentials {
  readonly peer: string | undefined;
  header(name: string): string | undefined;
  /** Called once, after authentication. Throws or rejects with a ServiceError. */
  read(): DecodedRequest | Promise<DecodedRequest>;
  /** Where the caller streams, the messages after the first. */
  later?(): AsyncIterable<Message>;
  /** Calls back when the caller cancels, disconnects or passes its deadline; at once if it already has. */
  onGone(listener: (reason: ConnectError) => void): void;
}
