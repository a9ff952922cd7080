import { create, type DescMethod, type Message } from '@bufbuild/protobuf';
import { Code, ConnectError } from '@connectrpc/connect';
import { type Span, SpanStatusCode } from '@opentelemetry/api';
import type { Logger } from 'pino';
import type { Engine } from '../engine/contract.js';
import { isBadRecord, ServiceError } from '../model/errors.js';
import type { Authenticator, Credentials } from './access/authenticator.js';
import { Permit } from './access/permit.js';
import type { Principal } from './access/principal.js';
import { READ, RULES, type Rule } from './access/rules.js';
import { UnauthenticatedLog } from './access/unauthenticated-log.js';
import { Call } from './call.js';
import type { Exchange } from './exchange.js';
import { auditHandlers } from './handlers/audit.js';
import { batchHandlers } from './handlers/batches.js';
import { bulkHandlers } from './handlers/bulk.js';
import { fileHandlers } from './handlers/files.js';
import type { Handlers } from './handlers/handler.js';
import { nodeHandlers } from './handlers/nodes.js';
import { runHandlers } from './handlers/runs.js';
import { taskHandlers } from './handlers/tasks.js';
import { watchHandlers } from './handlers/watch.js';
import { callerTrace, startRpcSpan, traceOf } from './tracing.js';
import { toStatus } from './wire/status.js';

const HANDLERS: Handlers = {
  ...taskHandlers,
  ...runHandlers,
  ...batchHandlers,
  ...watchHandlers,
  ...auditHandlers,
  ...nodeHandlers,
  ...bulkHandlers,
  ...fileHandlers,
};

export interface ApiOptions {
  readonly engine: Engine;
  readonly authenticator: Authenticator;
  readonly logger: Logger;
  /** Hears the end of every call, with no code for a success. */
  readonly onCallEnd: (rpc: string, code: Code | undefined) => void;
}

/** The path that every call takes on either port: authenticate, decode, handle, and audit or translate a failure. */
export class Api {
  private readonly unauthenticated: UnauthenticatedLog;

  constructor(private readonly options: ApiOptions) {
    this.unauthenticated = new UnauthenticatedLog(options.engine);
  }

  /** For a call with one answer, whether or not its caller streams. Rejects only with a ConnectError. */
  async unary(method: DescMethod, exchange: Exchange): Promise<Message> {
    const span = startSpan(method, exchange);
    let call: Call | undefined;
    let status: ConnectError | undefined;
    try {
      call = await this.open(method, exchange, span);
      return create(method.output, await handle<Promise<Message>>(method, call));
    } catch (error) {
      status = await this.fail(method, call, error);
      throw status;
    } finally {
      this.finish(method, call, span, status);
    }
  }

  /** Throws only a ConnectError. */
  async *stream(method: DescMethod, exchange: Exchange): AsyncGenerator<Message> {
    const span = startSpan(method, exchange);
    let call: Call | undefined;
    let status: ConnectError | undefined;
    try {
      call = await this.open(method, exchange, span);
      for await (const page of handle<AsyncIterable<readonly Message[]>>(method, call)) {
        for (const message of page) {
          // A slow reader can lose its access in the middle of a page.
          call.signal.throwIfAborted();
          yield message;
        }
      }
    } catch (error) {
      status = await this.fail(method, call, error);
      throw status;
    } finally {
      this.finish(method, call, span, status);
    }
  }

  /** Admits a read that is not an RPC, such as of the metrics. Rejects with a ServiceError, which it has audited. */
  async admitReader(name: string, credentials: Credentials, peer: string | undefined): Promise<Permit> {
    const principal = await this.identify(name, READ, credentials, peer);
    const permit = new Permit(this.options.engine, principal, name, READ);
    try {
      permit.anyTask();
    } catch (error) {
      await this.options.engine.recordRefusal({ actor: principal.actor, peer }, permit.subject, error as ServiceError);
      throw error;
    }
    return permit;
  }

  /** Audits the denial of a caller who proved no identity. */
  denyUnauthenticated(name: string, rule: Rule, peer: string | undefined, error: ServiceError): Promise<void> {
    const named = new ServiceError(error.code, error.reason, `${name}: ${error.message}`);
    return this.unauthenticated.record(peer, { action: rule.action }, named);
  }

  /** Audits what has only been counted so far. Call it before the engine shuts down. */
  flush(): Promise<void> {
    return this.unauthenticated.flush();
  }

  private async open(method: DescMethod, exchange: Exchange, span: Span): Promise<Call> {
    const { engine, authenticator } = this.options;
    const rule = ruleOf(method);
    const principal = await this.identify(method.name, rule, exchange, exchange.peer);
    const permit = new Permit(engine, principal, method.name, rule);
    try {
      const request = await exchange.read();
      return new Call({ engine, authenticator, exchange, principal, permit, request, trace: traceOf(span) });
    } catch (error) {
      if (error instanceof ServiceError && rule !== READ) {
        await engine.recordRefusal({ actor: principal.actor, peer: exchange.peer }, permit.subject, error);
      }
      throw error;
    }
  }

  private async identify(name: string, rule: Rule, credentials: Credentials, peer?: string): Promise<Principal> {
    try {
      return await this.options.authenticator.authenticate(credentials);
    } catch (error) {
      if (error instanceof ServiceError) await this.denyUnauthenticated(name, rule, peer, error);
      throw error;
    }
  }

  private async fail(method: DescMethod, call: Call | undefined, error: unknown): Promise<ConnectError> {
    if (error instanceof ConnectError) return error;
    const { engine, logger } = this.options;
    const expected = error instanceof ServiceError && error.code !== 'internal';
    if (!expected) logger.error({ err: error, rpc: method.name }, 'a call failed unexpectedly');
    const failure = expected || isBadRecord(error) ? error : unexpected(engine.nodeId);
    if (call === undefined) return toStatus(failure);
    if (!call.reachedEngine && (ruleOf(method) !== READ || failure.code === 'permission_denied')) {
      await engine.recordRefusal(call.refusedCaller(), call.permit.subject, failure);
    }
    return toStatus(await call.permit.censor(failure));
  }

  private finish(method: DescMethod, call: Call | undefined, span: Span, status: ConnectError | undefined): void {
    call?.end();
    this.options.onCallEnd(method.name, status?.code);
    if (!span.isRecording()) return;
    span.setAttributes({
      'rpc.service': method.parent.typeName,
      'rpc.method': method.name,
      'rpc.grpc.status_code': status?.code ?? 0,
      'enduser.id': call?.principal.actor,
    });
    if (status?.code === Code.Internal || status?.code === Code.Unavailable) {
      span.setStatus({ code: SpanStatusCode.ERROR, message: status.rawMessage });
    }
    span.end();
  }
}

export function ruleOf(method: DescMethod): Rule {
  return RULES[method.localName as keyof Handlers];
}

/** The types tie each handler to its RPC where it is written; here only the descriptor does. */
function handle<Result>(method: DescMethod, call: Call): Result {
  const handler = HANDLERS[method.localName as keyof Handlers];
  return handler(call.request.message as never, call) as Result;
}

function startSpan(method: DescMethod, exchange: Exchange): Span {
  const parent = callerTrace((name) => exchange.header(name));
  return startRpcSpan(`${method.parent.typeName}/${method.name}`, parent);
}

function unexpected(nodeId: string): ServiceError {
  return new ServiceError('internal', 'INTERNAL', `an unexpected error occurred: see the log of node ${nodeId}`);
}
