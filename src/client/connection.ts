import { once } from 'node:events';
import { type ClientHttp2Session, type ClientHttp2Stream, connect, type OutgoingHttpHeaders } from 'node:http2';
import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { connect as connectTls, type SecureContext } from 'node:tls';
import { authorityOf, type Endpoint } from './address.js';
import { proxyFor, tunnel } from './proxy.js';

/** Pings find a dead peer under a call that has nothing to say. */
const PING_EVERY_MS = 30_000;
const PING_TIMEOUT_MS = 20_000;
/** Node's default gives up on each address of a name too soon for a distant server. */
const ADDRESS_TIMEOUT_MS = 2000;
/** What a stream may have on its way. HTTP/2's default of 64 KiB holds a distant download to a few MB a second. */
const WINDOW_BYTES = 1024 * 1024;
/** Well before HTTP/2 runs out of stream ids. */
const LAST_STREAM_ID = 2 ** 30;

/** One HTTP/2 connection. It keeps the process alive only while it has calls. */
export class Connection {
  private calls = 0;

  /** Resolves once the server has answered in HTTP/2, so a call that fails before then is known not to have been sent. */
  static async open(endpoint: Endpoint, tls: SecureContext | undefined, signal: AbortSignal): Promise<Connection> {
    const socket = await dial(endpoint, tls, signal);
    const session = connect(`${tls ? 'https' : 'http'}://${authorityOf(endpoint)}`, {
      createConnection: () => socket,
      // Node's default of 10 MB would refuse calls while a few large ones are being sent.
      maxSessionMemory: Number.MAX_SAFE_INTEGER,
      settings: { initialWindowSize: WINDOW_BYTES },
    });
    // An open connection's error reaches each of its streams too.
    session.on('error', () => {});
    // After a TLS alert the socket can stay open, and the session reports nothing until it has closed.
    socket.on('error', () => socket.destroy());
    try {
      await Promise.race([
        once(session, 'remoteSettings', { signal }),
        once(socket, 'close').then(() => Promise.reject(new Error('the server closed the connection'))),
      ]);
    } catch (error) {
      session.destroy();
      socket.destroy();
      throw signal.aborted ? error : explained(error as Error, tls !== undefined);
    }
    return new Connection(session, socket);
  }

  private constructor(
    readonly session: ClientHttp2Session,
    private readonly socket: Socket,
  ) {
    const pings = setInterval(() => this.ping(), PING_EVERY_MS).unref();
    session.once('close', () => clearInterval(pings));
    if (!session.destroyed) session.setLocalWindowSize(4 * WINDOW_BYTES);
    session.unref();
  }

  /** False once either side has said that it takes no more calls. Those that it has go on. */
  get usable(): boolean {
    return !this.session.closed && !this.session.destroyed;
  }

  request(headers: OutgoingHttpHeaders): ClientHttp2Stream {
    const stream = this.session.request(headers);
    if (this.calls++ === 0) this.session.ref();
    stream.on('close', this.onCallClosed);
    if ((stream.id ?? 0) > LAST_STREAM_ID) setImmediate(() => this.session.close());
    return stream;
  }

  /** Does not wait for the peer, which may be dead. */
  destroy(error?: Error): void {
    this.session.destroy(error);
    this.socket.destroy();
  }

  private readonly onCallClosed = (): void => {
    if (--this.calls === 0) this.session.unref();
  };

  private ping(): void {
    if (this.calls === 0 || this.session.destroyed) return;
    const { bytesRead } = this.socket;
    // A connection that is closing cancels its pings, but its streams still need watching: a SETTINGS frame is acknowledged too.
    if (this.session.closed) this.session.settings({});
    else this.session.ping(() => {});
    const check = (): void => {
      if (this.socket.bytesRead === bytesRead) this.destroy(new Error('the server stopped answering pings'));
    };
    // If this process was too busy to read the answer, it does so between the timer and the check.
    setTimeout(() => setImmediate(check), PING_TIMEOUT_MS).unref();
  }
}

async function dial(endpoint: Endpoint, tls: SecureContext | undefined, signal: AbortSignal): Promise<Socket> {
  const proxy = 'path' in endpoint ? undefined : proxyFor(endpoint, process.env);
  const socket =
    proxy && 'host' in endpoint
      ? await tunnel(proxy, endpoint, signal)
      : await ready(connectTcp({ ...endpoint, autoSelectFamilyAttemptTimeout: ADDRESS_TIMEOUT_MS }), 'connect', signal);
  socket.setNoDelay();
  if (!tls) return socket;
  const host = 'host' in endpoint ? endpoint.host : 'localhost';
  const servername = isIP(host) ? undefined : host;
  const secure = connectTls({ socket, host, servername, secureContext: tls, ALPNProtocols: ['h2'] });
  return ready(secure, 'secureConnect', signal);
}

async function ready(socket: Socket, event: string, signal: AbortSignal): Promise<Socket> {
  try {
    await once(socket, event, { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    if ((error as NodeJS.ErrnoException).code === 'ERR_SSL_WRONG_VERSION_NUMBER')
      throw new Error('it does not speak TLS');
    // A name with several addresses fails with one error for each, and no message of its own.
    throw error instanceof AggregateError ? new Error(error.errors.map(({ message }) => message).join(', ')) : error;
  }
}

/** A server that takes a connection and then does not speak HTTP/2 says nothing of the cause, so name the usual ones. */
function explained(error: Error & { reason?: string }, secure: boolean): Error {
  const check = secure ? 'whether it needs a client certificate' : 'whether it needs TLS';
  return new Error(`${error.reason ?? error.message}; check that this is the gRPC port, and ${check}`, {
    cause: error,
  });
}
