import { randomUUID } from 'node:crypto';
import { createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const KEY_TIMEOUT_MS = 30_000;

/** The Unix socket that a runner's threads connect to. A connection counts only if it opens with a thread's key. */
export class ThreadServer {
  private readonly name = `taskwarden-${randomUUID().slice(0, 18)}`;
  /** An abstract socket, which only Linux has, needs no writable folder and leaves no file after a crash. */
  readonly path = process.platform === 'linux' ? `\0${this.name}` : join(tmpdir(), this.name);
  private readonly unidentified = new Set<Socket>();
  private readonly server = createServer((socket) => this.identify(socket));

  /** `accept` takes the socket and returns true if the key is that of a thread which has yet to connect. */
  constructor(
    private readonly accept: (key: string, socket: Socket) => boolean,
    onError: (error: Error) => void,
  ) {
    this.server.on('error', onError).listen({ path: this.path, exclusive: true });
  }

  close(): void {
    this.server.close();
    for (const socket of this.unidentified) socket.destroy();
  }

  private identify(socket: Socket): void {
    this.unidentified.add(socket);
    socket.setEncoding('utf8').setTimeout(KEY_TIMEOUT_MS, () => socket.destroy());
    // An error closes the socket, which is all that anyone needs to hear.
    socket.on('error', () => {}).once('close', () => this.unidentified.delete(socket));
    socket.once('data', (key: string) => {
      socket.setTimeout(0);
      if (this.accept(key, socket)) this.unidentified.delete(socket);
      else socket.destroy();
    });
  }
}
