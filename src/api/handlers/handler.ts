import type { MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import type { TaskService } from '../../gen/taskwarden/v1/task_service_pb.js';
import type { Call } from '../call.js';

type Methods = typeof TaskService.method;

/** Task inputs are not in the message: `call.request` converts them on demand. */
type RequestOf<Name extends keyof Methods> = Omit<MessageShape<Methods[Name]['input']>, 'input' | 'inputs'>;

/**
 * Each checks `call.permit` first. A stream yields pages of messages, which transports must not change. Where the caller
 * streams, `request` is the first message.
 */
export type Handlers = {
  readonly [Name in keyof Methods]: (
    request: RequestOf<Name>,
    call: Call,
  ) => Methods[Name]['methodKind'] extends 'server_streaming'
    ? AsyncIterable<readonly MessageShape<Methods[Name]['output']>[]>
    : Promise<MessageInitShape<Methods[Name]['output']>>;
};
