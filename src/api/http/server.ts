import { createServer, type ServerResponse } from 'node:http';
import { createSecureServer, type Http2Session } from 'node:http2';
import type { Server } from 'node:net';
import { KEEPALIVE_MS, type TlsMaterial } from '../connection.js';
import type { HttpApp } from './app.js';
import type { HttpRequest, HttpResponse } from './request.js';

/** Longer than the minute for which load balancers commonly reuse an idle connection. */
const IDLE_MS = 65_000;

export interface HttpServer {
  /** Not listening yet. */
  readonly server: Server;
  /** Closes each connection once its requests have been answered. */
  drain(): void;
}

/** Speaks HTTP/1.1, and under TLS also HTTP/2. */
export function createHttpServer(app: HttpApp, tls: TlsMaterial | undefined): HttpServer {
  const sockets = { keepAlive: true, keepAliveInitialDelay: KEEPALIVE_MS, noDelay: true };
  const sessions = new Set<Http2Session>();
  let draining = false;

  const handle = (request: HttpRequest, response: HttpResponse): void => {
    if (request.httpVersionMajor === 1) {
      const { socket } = request;
      (response as ServerResponse).once('finish', () => draining && socket.end());
    }
    void app.handle(request, response);
  };
  const server = tls
    ? createSecureServer(
        { ...sockets, ...tls, allowHTTP1: true, requestCert: Boolean(tls.ca), rejectUnauthorized: false },
        handle,
      )
    : createServer({ ...sockets, keepAliveTimeout: IDLE_MS }, handle);
  server.on('session', (session: Http2Session) => {
    sessions.add(session);
    session.once('close', () => sessions.delete(session));
  });

  return {
    server,
    drain() {
      draining = true;
      for (const session of sessions) session.close();
    },
  };
}
