import { createServer, type ServerResponse } from 'node:http';
import { createSecureServer, type Http2Session } from 'node:http2';
import type { Server } from 'node:net';
import { tolerateCancellations } from '../cancellations.js';
import { type Certificates, KEEPALIVE_MS } from '../connection.js';
import { widenWindows } from '../flow-control.js';
import type { HttpApp } from './app.js';
import { acceptPlainConnections } from './plain-probes.js';
import type { HttpRequest, HttpResponse } from './request.js';

/** Longer than the minute for which load balancers commonly reuse an idle connection. */
const IDLE_MS = 65_000;
/** A sign-in proxy forwards its own cookies beside a JWT, and with many groups the two pass Node's 16 KiB. */
const MAX_HEADER_BYTES = 64 * 1024;
/** Node's five minutes would cut off a large upload. This allows 1 GiB at 1 Mbit/s. */
const REQUEST_MS = 3 * 3_600_000;
const SOCKETS = { keepAlive: true, keepAliveInitialDelay: KEEPALIVE_MS, noDelay: true };

export interface HttpServer {
  /** Not listening yet. */
  readonly server: Server;
  /** Closes each connection once its requests have been answered. */
  drain(): void;
}

/** Speaks HTTP/1.1, and under TLS also HTTP/2. */
export function createHttpServer(app: HttpApp, certificates: Certificates | undefined): HttpServer {
  const sessions = new Set<Http2Session>();
  let draining = false;

  const handle = (request: HttpRequest, response: HttpResponse): void => {
    if (request.httpVersionMajor === 1) {
      const { socket } = request;
      (response as ServerResponse).once('finish', () => draining && socket.end());
    }
    void app.handle(request, response);
  };
  const server = certificates ? secureServer(certificates, handle) : createServer(SOCKETS, handle);
  // Under TLS only some versions of Node take these as options, but all read them from here.
  Object.assign(server, { keepAliveTimeout: IDLE_MS, maxHeaderSize: MAX_HEADER_BYTES, requestTimeout: REQUEST_MS });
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

function secureServer(
  certificates: Certificates,
  handle: (request: HttpRequest, response: HttpResponse) => void,
): Server {
  const { current } = certificates;
  const server = createSecureServer(
    { ...SOCKETS, ...current, allowHTTP1: true, requestCert: current.ca !== undefined, rejectUnauthorized: false },
    handle,
  );
  certificates.onChange((material) => server.setSecureContext(material));
  tolerateCancellations(server);
  widenWindows(server);
  acceptPlainConnections(server, handle);
  return server;
}
