import { Code, ConnectError } from '@connectrpc/connect';
import type { UniversalHandler } from '@connectrpc/connect/protocol';
import { codeToHttpStatus, errorToJson } from '@connectrpc/connect/protocol-connect';
import type { Logger } from 'pino';
import type { Engine } from '../../engine/contract.js';
import { ServiceError } from '../../model/errors.js';
import type { Limits } from '../../model/limits.js';
import { unauthenticated } from '../access/authenticator.js';
import { type Api, ruleOf } from '../api.js';
import type { Metrics } from '../metrics.js';
import { stillStarting } from '../starting.js';
import { serveTable } from '../tables/route.js';
import { toStatus } from '../wire/status.js';
import { fileMethod, serveFile } from './files.js';
import { foreignRequestError, type OriginPolicy } from './origin.js';
import { servePanel } from './panel.js';
import {
  credentialsOf,
  type HttpRequest,
  type HttpResponse,
  hasVerifiedCertificate,
  peerOf,
  respond,
  respondText,
} from './request.js';
import { rpcRoutes, serveRpc } from './rpc.js';

const SAFETY_HEADERS = Object.entries({
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'x-frame-options': 'DENY',
  'referrer-policy': 'no-referrer',
  'cross-origin-resource-policy': 'same-origin',
  'cache-control': 'no-store',
});

export interface HttpOptions {
  readonly logger: Logger;
  readonly limits: Limits;
  readonly metrics: Metrics;
  /** Absent where access control makes it needless. */
  readonly origins: OriginPolicy | undefined;
  /** A path, with a slash at each end, under which everything is served a second time. Not every proxy removes its own. */
  readonly prefix: string;
  readonly requireTls: boolean;
  /** Checked here and not in the handshake, which probes could not pass. */
  readonly requireCertificate: boolean;
}

interface Backend {
  readonly api: Api;
  readonly engine: Engine;
  readonly routes: ReadonlyMap<string, UniversalHandler>;
}

/** Everything on the HTTP port. Until `attach` it answers probes, and tells other callers to come back. */
export class HttpApp {
  /** Set once the node waits for older nodes to leave, or migrates its store. */
  upgrading = false;
  private backend?: Backend;

  constructor(private readonly options: HttpOptions) {}

  attach(api: Api, engine: Engine): void {
    this.backend = { api, engine, routes: rpcRoutes(api, this.options.limits) };
  }

  async handle(request: HttpRequest, response: HttpResponse): Promise<void> {
    try {
      for (const [name, value] of SAFETY_HEADERS) response.setHeader(name, value);
      const { prefix } = this.options;
      const path = request.url?.split('?', 1)[0] ?? '';
      // The panel finds its files and the API relative to its own address, so that must end with the slash.
      if (`${path}/` === prefix) redirect(response, prefix);
      else await this.route(path.startsWith(prefix) ? path.slice(prefix.length - 1) : path, request, response);
    } catch (error) {
      const status = error instanceof ServiceError ? toStatus(error) : error;
      if (status instanceof ConnectError && !response.headersSent) return respondError(response, status);
      // This is a broken connection or request line, or a download that must not look complete.
      this.options.logger.debug({ err: error }, 'an HTTP request was dropped');
      response.destroy(error as Error);
    } finally {
      // The rest of a refused upload is read and dropped: a client that is cut off while it sends never sees the answer.
      if (!request.readableEnded) request.removeAllListeners('readable').resume();
    }
  }

  private async route(path: string, request: HttpRequest, response: HttpResponse): Promise<void> {
    const { backend } = this;
    if (path === '/healthz') return respondText(response, 200, 'ok');
    if (path === '/readyz') return this.answerReadiness(request, response);
    if (this.options.requireTls && !('encrypted' in request.socket)) {
      throw new ServiceError(
        'failed_precondition',
        'TLS_REQUIRED',
        'this port answers only probes without TLS: use https://',
      );
    }
    if (backend === undefined) throw stillStarting();

    const rpc = backend.routes.get(path);
    const method = rpc?.method ?? fileMethod(path, request);
    const refusal = this.refusalOf(request);
    if (refusal) {
      if (method) await backend.api.denyUnauthenticated(method.name, ruleOf(method), peerOf(request), refusal);
      throw refusal;
    }
    if (rpc) return serveRpc(rpc, request, response);
    if (method) return serveFile(backend.api, path, request, response);
    if (request.method === 'POST' && path.startsWith('/tables/')) {
      const permit = await backend.api.admitReader('/tables', credentialsOf(request), peerOf(request));
      return serveTable(path.slice('/tables/'.length), request, response, {
        engine: backend.engine,
        permit,
        limits: this.options.limits,
      });
    }
    if (request.method !== 'GET' && request.method !== 'HEAD') return respondText(response, 404, 'not found');
    if (path !== '/metrics') return servePanel(path, request, response);

    const { metrics } = this.options;
    const permit = await backend.api.admitReader(path, credentialsOf(request), peerOf(request));
    respond(response, 200, metrics.contentType, await metrics.render(backend.engine, (task) => permit.sees(task)));
  }

  /** A rolling deploy stops no old node until a new one is ready, while a node that upgrades waits for the old ones. */
  private answerReadiness(request: HttpRequest, response: HttpResponse): void {
    const { backend } = this;
    if (backend?.engine.ready) respondText(response, 200, 'ready');
    else if (backend !== undefined || !this.upgrading) respondText(response, 503, 'not ready');
    else respondText(response, /[?&]upgrading=ok(&|$)/.test(request.url ?? '') ? 200 : 503, 'upgrading the store');
  }

  private refusalOf(request: HttpRequest): ServiceError | undefined {
    const { origins, requireCertificate } = this.options;
    if (requireCertificate && !hasVerifiedCertificate(request)) {
      return unauthenticated('CERTIFICATE_REQUIRED', 'present a client certificate that this node trusts');
    }
    return origins && foreignRequestError(request, origins);
  }
}

function respondError(response: HttpResponse, status: ConnectError): void {
  if (status.code === Code.Unauthenticated) response.setHeader('www-authenticate', 'Bearer');
  respond(response, codeToHttpStatus(status.code), 'application/json', JSON.stringify(errorToJson(status, undefined)));
}

function redirect(response: HttpResponse, path: string): void {
  response.setHeader('location', path);
  respondText(response, 307, `see ${path}`);
}
