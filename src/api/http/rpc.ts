import type {
  DescMethod,
  DescMethodClientStreaming,
  DescMethodServerStreaming,
  DescMethodUnary,
} from '@bufbuild/protobuf';
import {
  Code,
  ConnectError,
  createConnectRouter,
  createContextKey,
  createContextValues,
  type HandlerContext,
} from '@connectrpc/connect';
import { createAsyncIterable, encodeEnvelope, type UniversalHandler } from '@connectrpc/connect/protocol';
import { universalRequestFromNodeRequest, universalResponseToNodeResponse } from '@connectrpc/connect-node';
import { TaskService } from '../../gen/taskwarden/v1/task_service_pb.js';
import type { Limits } from '../../model/limits.js';
import type { Api } from '../api.js';
import { dropDistantDeadline } from '../deadline.js';
import type { Exchange } from '../exchange.js';
import { splitFirst } from '../wire/request.js';
import { COMPRESSIONS, ENCODING_HEADERS, formatOf, readRequest, readRequests } from './body.js';
import { credentialsOf, type HttpRequest, type HttpResponse, headerOf, peerOf, respondText } from './request.js';

const NODE_REQUEST = createContextKey<HttpRequest | undefined>(undefined);

/** The Connect, gRPC-Web and gRPC handlers of the task service, by path. */
export function rpcRoutes(api: Api, limits: Limits): ReadonlyMap<string, UniversalHandler> {
  const router = createConnectRouter({ acceptCompression: COMPRESSIONS });
  for (const method of TaskService.methods) {
    const exchange = (context: HandlerContext): Exchange => exchangeOf(context, method, limits);
    if (method.methodKind === 'unary') {
      router.rpc(method as DescMethodUnary, (_empty, context) => api.unary(method, exchange(context)));
    } else if (method.methodKind === 'client_streaming') {
      router.rpc(method as DescMethodClientStreaming, (_empty, context) => api.unary(method, exchange(context)));
    } else {
      router.rpc(method as DescMethodServerStreaming, (_empty, context) => api.stream(method, exchange(context)));
    }
  }
  return new Map(router.handlers.map((handler) => [handler.requestPath, handler]));
}

/**
 * Connect negotiates the protocol, keeps the deadline and writes the answer, but is shown an empty request. The API
 * reads the real one, so that both ports refuse the same things, and nothing is buffered for an unauthenticated caller.
 */
export async function serveRpc(handler: UniversalHandler, request: HttpRequest, response: HttpResponse): Promise<void> {
  dropDistantDeadline(request.headers);
  const values = createContextValues().set(NODE_REQUEST, request);
  const universal = universalRequestFromNodeRequest(request, response, undefined, values);
  for (const name of ['content-length', ...ENCODING_HEADERS]) universal.header.delete(name);
  const { json, enveloped } = formatOf(request);
  const empty = Buffer.from(json ? '{}' : '');
  const body = createAsyncIterable([enveloped ? encodeEnvelope(0, empty) : empty]);
  const answer = await handler({ ...universal, body });
  // Connect gives no reason, and curl's default type is a form.
  if (answer.status === 415) return respondText(response, 415, wrongType(handler.method));
  // Otherwise nginx, and proxies that copy it, hold a watch's messages back until a buffer is full.
  if (handler.method.methodKind !== 'unary') response.setHeader('x-accel-buffering', 'no');
  await universalResponseToNodeResponse(answer, response);
}

function wrongType({ name, methodKind }: DescMethod): string {
  const type = methodKind === 'unary' ? 'application/json' : 'application/connect+json';
  return `${name} does not take this content type: for JSON, send the header "content-type: ${type}"`;
}

function exchangeOf({ values, signal }: HandlerContext, method: DescMethod, limits: Limits): Exchange {
  const request = values.get(NODE_REQUEST) as HttpRequest;
  return {
    ...credentialsOf(request),
    peer: peerOf(request),
    header: (name) => headerOf(request, name),
    ...(method.methodKind === 'client_streaming'
      ? splitFirst(readRequests(request, method.input, limits))
      : { read: () => readRequest(request, method.input, limits) }),
    onGone(listener) {
      const gone = (): void => listener(ConnectError.from(signal.reason, Code.Canceled));
      if (signal.aborted) gone();
      else signal.addEventListener('abort', gone, { once: true });
    },
  };
}
