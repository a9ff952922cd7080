/**
 * Node's HTTP/2 library defends against floods of cancelled calls: past a burst of 1,000, and 33 a second after that, it
 * ends the connection with an error, and clients then fail every other call on it. A dashboard that closes its watches is
 * no flood. So a connection that nears the limit is retired first, with a GOAWAY that reports no error. Its open calls go
 * on, it takes no new ones (which is all the defence needs), and the library stops counting. Clients open another.
 */
import type { Http2SecureServer, Http2Server, Http2Session } from 'node:http2';

/** Half the library's, which also counts cancellations that cross the end of their call and are not seen here. */
const BURST = 500;
const PER_SECOND = 16;

export function tolerateCancellations(server: Http2Server | Http2SecureServer): void {
  server.on('session', (session: Http2Session) => {
    let allowance = BURST;
    let countedAt = performance.now();
    let retired = false;
    // This event comes while the library reads the frames, and so before it reaches its limit within one read.
    const onCancelled = (): void => {
      const now = performance.now();
      allowance = Math.min(BURST, allowance + ((now - countedAt) / 1000) * PER_SECOND) - 1;
      countedAt = now;
      if (allowance >= 0 || retired || session.destroyed) return;
      retired = true;
      session.goaway();
    };
    session.on('stream', (stream) => stream.on('aborted', onCancelled));
  });
}
