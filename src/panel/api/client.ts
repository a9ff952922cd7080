import { createClient, type Interceptor } from '@connectrpc/connect';
import { createConnectTransport } from '@connectrpc/connect-web';
import { TaskService } from '../../gen/taskwarden/v1/task_service_pb.js';
import { noteServerDate } from '../live/clock.js';
import { currentToken } from './token.js';

/** For every call but a stream: a server that has gone silent must show as an error. */
export const DEADLINE = { timeoutMs: 20_000 } as const;

const exchangeHeaders: Interceptor = (next) => async (request) => {
  const token = currentToken();
  if (token) request.header.set('authorization', `Bearer ${token}`);
  const response = await next(request);
  noteServerDate(response.header.get('date'));
  return response;
};

export const client = createClient(
  TaskService,
  createConnectTransport({
    // Relative to the page, so that a proxy may serve the node under a path.
    baseUrl: new URL('.', location.href).href,
    useBinaryFormat: true,
    // The node has held every payload to its own limit on nesting, and each level of one is up to three messages.
    binaryOptions: { recursionLimit: 1000 },
    interceptors: [exchangeHeaders],
  }),
);

/** `crypto.randomUUID` is missing on pages served over plain HTTP. */
export function newRequestId(): string {
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  return `panel-${Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('')}`;
}
