import { once } from 'node:events';
import type { AddressInfo, Server, Socket } from 'node:net';
import type { Logger } from 'pino';
import { messageOf } from '../model/errors.js';

/** How long last answers get to reach their readers before a closing port cuts its connections. */
const LINGER_MS = 1000;

export interface Port {
  readonly number: number;
  /** Stops listening, and resolves within about `LINGER_MS`, when no connection is left. */
  close(): Promise<void>;
}

export interface Endpoint {
  readonly address: string;
  readonly port: number;
  /** The flag that chose the port. */
  readonly flag: string;
}

export async function bind(server: Server, { address, port, flag }: Endpoint, logger: Logger): Promise<Port> {
  const sockets = new Set<Socket>();
  server.on('connection', (socket: Socket) => {
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
  });
  try {
    // Thousands of watchers reconnect at once after a restart.
    await once(server.listen({ host: address, port, backlog: 4096 }), 'listening');
  } catch (error) {
    const inUse = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
    throw new Error(
      inUse
        ? `port ${port} on ${address} is already in use: stop what holds it, or choose another with ${flag}`
        : `cannot listen on port ${port} of ${address} (${flag}): ${messageOf(error)}`,
    );
  }
  server.on('error', (error) => logger.error({ err: error, port }, 'cannot accept a connection'));

  return {
    number: (server.address() as AddressInfo).port,
    async close() {
      const cut = setTimeout(() => {
        for (const socket of sockets) socket.destroy();
      }, LINGER_MS);
      await new Promise((closed) => server.close(closed));
      clearTimeout(cut);
    },
  };
}
