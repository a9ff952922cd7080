import { createServer, type RequestListener } from 'node:http';
import type { Server, Socket } from 'node:net';

/** The first byte of every TLS connection. */
const HANDSHAKE = 0x16;
/** For a connection to send its first byte, and for a plain one to be done. */
const TIMEOUT_MS = 30_000;

/**
 * Hands the connections of a TLS port that do not begin with a handshake to `handle`. Platforms probe in plain HTTP unless
 * told otherwise, and would kill a healthy node as soon as it was given a certificate.
 */
export function acceptPlainConnections(secure: Server, handle: RequestListener): void {
  const plain = createServer((request, response) => handle(request, response.setHeader('connection', 'close')));
  const startTls = secure.listeners('connection');
  secure.removeAllListeners('connection');
  secure.on('connection', (socket: Socket) => {
    const timer = setTimeout(() => socket.destroy(), TIMEOUT_MS).unref();
    socket.on('error', () => {}).once('close', () => clearTimeout(timer));
    socket.once('readable', () => {
      const first: Buffer | null = socket.read();
      if (first === null) return void socket.destroy();
      socket.unshift(first);
      if (first[0] !== HANDSHAKE) return void plain.emit('connection', socket);
      clearTimeout(timer);
      for (const listener of startTls) listener.call(secure, socket);
    });
  });
}
